import { html } from "hono/html";
import type { MessageCounts, OutboxStats } from "@messaging/sdk/outbox";
import { HOUR_MS } from "../app/durations.ts";
import type { Html } from "./layout.ts";
import { badge, number, time } from "./values.ts";

const NAMES = ["delivered", "sent", "unknown", "failed"] as const;

/** Each message that was tried is in one of these. `sent` has no final report yet. */
export function outcomes(
  { states, deliveries }: MessageCounts,
): Record<"delivered" | "sent" | "unknown" | "failed", number> {
  const delivered = deliveries.delivered + deliveries.read;
  const sent = Math.max(0, states.sent - delivered - deliveries.failed);
  return { delivered, sent, unknown: states.unknown, failed: states.failed + deliveries.failed };
}

/** The messages over time, as `length` bars of `step` hours each. */
export function chart(
  { hours = [] }: OutboxStats,
  since: number,
  length: number,
  step: number,
): Html {
  const groups = Map.groupBy(
    hours,
    ({ at }) => Math.floor((Date.parse(at) - since) / HOUR_MS / step),
  );
  const parts = [...groups].flatMap(([place, group]) => {
    let top = 0;
    return NAMES.map((name) => {
      const count = group.reduce((sum, hour) => sum + outcomes(hour)[name], 0);
      top += count;
      return { place, name, count, top };
    });
  });
  const most = Math.max(1, ...parts.map(({ top }) => top));
  const bars = parts.map(({ place, name, count, top }) => {
    const [x, y, height] = [place + 0.1, 100 - 100 * top / most, 100 * count / most];
    return html`
      <rect class="${name}" x="${x}" width="0.8" y="${y}" height="${height}">
        <title>${number(count)} ${name}</title>
      </rect>
    `;
  });
  const legend = NAMES.map((name) => badge(name));
  const scale = `Up to ${number(most)} in ${step === 1 ? "an hour" : `${step} hours`}`;
  const shape = html`viewBox="0 0 ${length} 100" preserveAspectRatio="none"`;
  return html`
    <div class="card">
      <div class="bar spread">
        <div class="bar">${legend}</div>
        <small>${scale}</small>
      </div>
      <svg role="img" aria-label="Messages over time, by outcome" ${shape}>${bars}</svg>
      <div class="bar spread">
        <small>${time(new Date(since).toISOString())}</small>
        <small>now</small>
      </div>
    </div>
  `;
}
