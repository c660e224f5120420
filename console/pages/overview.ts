import { Hono } from "hono";
import { html } from "hono/html";
import type { MessageCounts, Outbox, OutboxStats } from "@messaging/sdk/outbox";
import { firstOf, remembered, type Workspace } from "../context.ts";
import { badge, type Html, live, number, page, table, text, time } from "../layout.ts";

const HOUR_MS = 3_600_000;
/** Each period's hours, and the hours in one bar of its chart. */
const PERIODS = { "24 hours": [24, 1], "7 days": [168, 6], "30 days": [720, 24] } as const;
const DELAY_SAMPLE = 200;

/** The page at `/`. */
export function overview({ inbox, outbox }: Workspace): Hono {
  const periods = Object.entries(PERIODS).map(([name, [hours, step]]) => ({
    name,
    read: remembered(async () => {
      const since = (Math.floor(Date.now() / HOUR_MS) + 1 - hours) * HOUR_MS;
      const stats = await outbox.stats({ since: new Date(since), hourly: true });
      return {
        stats,
        drawn: chart(stats, since, hours / step, step),
        delay: await medianDelay(outbox),
      };
    }),
  }));
  const readEvents = remembered(() => inbox.stats());
  // So that the first visit need not wait. It reports any failure itself.
  Promise.allSettled([periods[0]!.read(), readEvents()]);

  return new Hono().get("/", async (c) => {
    const period = periods.find(({ name }) => name === c.req.query("period")) ?? periods[0]!;
    const { stats, drawn, delay } = await period.read();
    const { delivered, failed, sent, unknown } = outcomes(stats);
    const need = (count: number, label: string, href: string): Html =>
      tile(number(count), label, href, count ? "attention" : "");
    const choices = periods.map(({ name }) =>
      html`<a class="button" aria-current="${`${name === period.name}`}" href="/?period=${
        encodeURIComponent(name)
      }">${name}</a>`
    );
    return page(c, "Overview", [
      html`<p class="bar">${choices}</p>`,
      live(html`
        <div class="tiles">
          ${tile(number(stats.total), "Messages", "/messages")}
          ${tile(number(delivered), "Delivered", "/messages?delivery=delivered", "delivered")}
          ${tile(
            number(failed),
            "Failed",
            stats.deliveries.failed ? "/messages?delivery=failed" : "/messages?state=failed",
            failed ? "failed" : "",
          )}
          ${tile(delay, "Median time to deliver", "/messages?delivery=delivered")}
        </div>
        ${stats.total ? drawn : html`
          <p
            class="card muted">Nothing was sent in this period. Try <code>messaging send</code>, and keep <code>messaging webhook</code> running for the reports.</p>
        `}
        <h2>Needs a person</h2>
        <div class="tiles">
          ${need(unknown, "Unknown sends", "/messages?state=unknown")}
          ${need(sent, "With no final report", "/messages?state=sent&delivery=none")}
          ${need((await readEvents()).dead, "Dead events", "/events?state=dead")}
          ${need((await inbox.optOuts.doubtful()).length, "Possible opt-outs", "/opt-outs")}
        </div>
        <div class="halves">
          <section><h2>Providers</h2>${table(Object.entries(stats.providers), {
            Provider: ([name]) => name,
            Messages: ([, { total }]) => number(total),
            Delivered: ([, counts]) => rateOf(counts),
          }, "No provider has been used.")}</section>
          <section><h2>Why messages failed</h2>${table(stats.reasons.slice(0, 5), {
            Reason: ({ reason }) => text(reason),
            Messages: ({ count }) => number(count),
          }, "None has failed.")}</section>
        </div>
      `),
    ]);
  });
}

/** Each message that was tried is in one of these. `sent` has no final report yet. */
function outcomes(
  { states, deliveries }: MessageCounts,
): Record<"delivered" | "sent" | "unknown" | "failed", number> {
  const delivered = deliveries.delivered + deliveries.read;
  const sent = Math.max(0, states.sent - delivered - deliveries.failed);
  return { delivered, sent, unknown: states.unknown, failed: states.failed + deliveries.failed };
}

function rateOf(counts: MessageCounts): string {
  const parts = outcomes(counts);
  const tried = Object.values(parts).reduce((sum, count) => sum + count);
  return tried ? `${(100 * parts.delivered / tried).toFixed(1)}%` : "–";
}

function tile(value: string, label: string, href: string, tone = ""): Html {
  return html`<a class="card ${tone}" href="${href}"><strong>${value}</strong>${label}</a>`;
}

/** From the last request to its report, among the newest deliveries. */
async function medianDelay(outbox: Outbox): Promise<string> {
  const { items } = await firstOf(outbox.list({ delivery: "delivered" }), DELAY_SAMPLE);
  const delays = items.map(({ reportedAt = "", attempts }) =>
    Date.parse(reportedAt) - Date.parse(attempts.at(-1)?.at ?? "")
  )
    .filter((ms) => ms >= 0).sort((a, b) => a - b);
  return delays.length ? `${(delays[delays.length >> 1]! / 1000).toFixed(1)} s` : "–";
}

function chart({ hours = [] }: OutboxStats, since: number, length: number, step: number): Html {
  const groups = Map.groupBy(
    hours,
    ({ at }) => Math.floor((Date.parse(at) - since) / HOUR_MS / step),
  );
  const names = ["delivered", "sent", "unknown", "failed"] as const;
  const bars = [...groups].map(([x, group]) => {
    let top = 0;
    return names.map((name) => {
      const count = group.reduce((sum, hour) => sum + outcomes(hour)[name], 0);
      return { x, name, count, top: top += count };
    });
  }).flat();
  const most = Math.max(1, ...bars.map(({ top }) => top));
  const rects = bars.map(({ x, name, count, top }) =>
    html`
      <rect class="${name}" x="${x + 0.1}" width="0.8" y="${100 - 100 * top / most}" height="${100 *
        count / most}">
        <title>${number(count)} ${name}</title>
      </rect>
    `
  );
  return html`
    <div class="card">
      <div
        class="bar spread"><div class="bar">${names.map(badge)}</div><small>Up to ${number(
          most,
        )} in ${step === 1 ? "an hour" : `${step} hours`}</small></div>
      <svg role="img" aria-label="Messages over time, by outcome" viewBox="0 0 ${length} 100"
        preserveAspectRatio="none">${rects}</svg>
      <div class="bar spread"><small>${time(
        new Date(since).toISOString(),
      )}</small><small>now</small></div>
    </div>
  `;
}
