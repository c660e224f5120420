import { html } from "hono/html";
import type { MessageCounts, OutboxStats } from "@messaging/sdk/outbox";
import { HOUR_MS } from "../app/durations.ts";
import type { Html } from "./layout.ts";
import { badge, counted, number, time } from "./values.ts";

const NAMES = ["delivered", "sent", "unknown", "failed"] as const;
const MAX_BARS = 48;

/** Each message that was tried is in one of these. `sent` has no final report yet. */
export function outcomes(
  { states, deliveries }: MessageCounts,
): Record<"delivered" | "sent" | "unknown" | "failed", number> {
  const delivered = deliveries.delivered + deliveries.read;
  const sent = Math.max(0, states.sent - delivered - deliveries.failed);
  return { delivered, sent, unknown: states.unknown, failed: states.failed + deliveries.failed };
}

/** The messages from `since` to `until`, as bars of one or more hours. */
export function chart({ hours = [] }: OutboxStats, since: number, until: number): Html {
  const span = (until - since) / HOUR_MS;
  const step = [1, 6].find((each) => span / each <= MAX_BARS) ??
    24 * Math.ceil(span / 24 / MAX_BARS);
  const length = Math.ceil(span / step);
  // In a zone that is half an hour off, the first hour starts before the period does.
  const groups = Map.groupBy(
    hours,
    ({ at }) => Math.max(0, Math.floor((Date.parse(at) - since) / HOUR_MS / step)),
  );
  const parts = [...groups].flatMap(([place, group]) => {
    let top = 0;
    return NAMES.map((name) => {
      const count = group.reduce((sum, hour) => sum + outcomes(hour)[name], 0);
      top += count;
      return { place, name, count, top };
    });
  });
  const most = roundUp(Math.max(1, ...parts.map(({ top }) => top)));
  const bars = parts.map(({ place, name, count, top }) => {
    const [x, y, height] = [place + 0.1, 100 - 100 * top / most, 100 * count / most];
    return html`
      <rect class="${name}" x="${x}" width="0.8" y="${y}" height="${height}">
        <title>${number(count)} ${name}</title>
      </rect>
    `;
  });
  const legend = NAMES.map((name) => badge(name));
  const scale = `Messages per ${
    step === 1 ? "hour" : step < 24 ? `${step} hours` : counted(step / 24, "day")
  }`;
  const counts = [most, most / 2, 0].map((count) => html`<small>${number(count)}</small>`);
  const times = [0, 0.5, 1].map((share) =>
    time(since + share * length * step * HOUR_MS, step < 24 ? "hour" : "day")
  );
  const shape = html`viewBox="0 0 ${length} 100" preserveAspectRatio="none"`;
  return html`
    <div class="card">
      <div class="bar spread">
        <div class="bar">${legend}</div>
        <small>${scale}</small>
      </div>
      <div class="chart">
        <div class="counts">${counts}</div>
        <svg role="img" aria-label="Messages over time, by outcome" ${shape}>
          <path d="M0 0H${length}M0 50H${length}M0 100H${length}"></path>
          ${bars}
        </svg>
        <small class="times">${times}</small>
      </div>
    </div>
  `;
}

/** The top of the axis: a round number whose half is whole too. */
function roundUp(count: number): number {
  const unit = 10 ** Math.floor(Math.log10(count));
  return 2 * unit * Math.ceil(count / unit / 2);
}
