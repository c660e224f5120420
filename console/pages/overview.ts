import { Hono } from "hono";
import { html } from "hono/html";
import type { InboxStats } from "@messaging/sdk/inbox";
import type { MessageCounts, Outbox, OutboxHealth, OutboxStats } from "@messaging/sdk/outbox";
import { HOUR_MS } from "../../app/durations.ts";
import { counted, refusalText } from "../../app/text.ts";
import { chart, outcomes } from "../chart.ts";
import { cachedCount, type ConsoleContext, firstOf } from "../context.ts";
import {
  choices,
  type Content,
  emptyCard,
  type Html,
  live,
  notice,
  page,
  table,
} from "../layout.ts";
import { ago, countedAt, link, number, text } from "../values.ts";
import { GROUPS } from "./messages.ts";

/** Each period's hours, and the hours in one bar of its chart. */
const PERIODS = { "24 hours": [24, 1], "7 days": [168, 6], "30 days": [720, 24] } as const;
const DELAY_SAMPLE = 200;
const UNASKED_SHOWN = 3;
/** A process that has not been seen for this long is taken to be gone. */
const ABSENT_MS = 60_000;

/** The page at `/`. */
export function overview({ inbox, outbox }: ConsoleContext): Hono {
  const periods = Object.entries(PERIODS).map(([name, [hours, step]]) => ({
    name,
    read: cachedCount(async () => {
      const start = (Math.floor(Date.now() / HOUR_MS) + 1 - hours) * HOUR_MS;
      const since = new Date(start).toISOString();
      const stats = await outbox.stats({ since, hourly: true });
      return {
        since,
        stats,
        drawn: chart(stats, start, hours / step, step),
        delay: await medianDelay(outbox),
      };
    }),
  }));
  const periodLinks = Object.fromEntries(
    periods.map(({ name }) => [name, `/?period=${encodeURIComponent(name)}`]),
  );
  const readEvents = cachedCount(() => inbox.stats());
  const readHealth = cachedCount(() => outbox.health());
  // Counting starts now, so that the first visit need not wait. If it fails, that visit counts
  // again and shows the error.
  Promise.allSettled([periods[0]!.read(), readEvents()]);

  return new Hono().get("/", async (c) => {
    const period = periods.find(({ name }) => name === c.req.query("period")) ?? periods[0]!;
    const [counts, events, health] = [await period.read(), await readEvents(), await readHealth()];
    const { since, stats, drawn, delay } = counts.value;
    const { delivered, failed, sent } = outcomes(stats);
    const limited = Object.values(stats.limited ?? {}).reduce((sum, count) => sum + count, 0);
    const inPeriod = (group?: string): string =>
      `/messages?${new URLSearchParams({ ...group && { group }, since })}`;
    const noTraffic = html`Nothing was sent in this period. Try <code>messaging send</code>.`;
    return page(c, "Overview", [
      choices(periodLinks, period.name),
      live([
        countedAt(counts.at, events.at, health.at),
        warnings(health.value, events.value),
        html`<h2>Needs a person</h2>`,
        tiles([
          attentionTile(health.value.overdue, GROUPS.overdue!, "/messages?group=overdue"),
          attentionTile(health.value.retrying, GROUPS.retrying!, "/messages?group=retrying"),
          attentionTile(health.value.unknown, "Unknown sends", "/messages?state=unknown"),
          attentionTile(limited, GROUPS.limited!, inPeriod("limited")),
          attentionTile(events.value.dead, "Dead events", "/events?state=dead"),
          attentionTile((await inbox.optOuts.doubtful()).length, "Possible opt-outs", "/opt-outs"),
        ]),
        html`<h2>In the last ${period.name}</h2>`,
        tiles([
          tile(number(stats.total), "Messages", inPeriod()),
          tile(number(delivered), GROUPS.delivered!, inPeriod("delivered"), "delivered"),
          tile(number(failed), GROUPS.failed!, inPeriod("failed"), failed ? "failed" : ""),
          tile(number(sent), GROUPS.unreported!, inPeriod("unreported")),
          tile(delay, "Median time to deliver", inPeriod("delivered")),
        ]),
        stats.total ? drawn : emptyCard(noTraffic),
        breakdown(stats),
      ]),
    ]);
  });
}

/** What is not running, is late, or is being held back. */
function warnings(
  health: OutboxHealth,
  { lagMs }: InboxStats,
): Content {
  const { workerSeenAt, serverSeenAt, overdue, overdueSince, holds } = health;
  function absence(name: string, seenAt: string | undefined, effect: string): Content {
    const at = Date.parse(seenAt ?? "");
    if (Date.now() - at < ABSENT_MS) return false;
    return notice(`No ${name} has been seen${seenAt ? ` since ${ago(at)}` : ""}. ${effect}`);
  }
  const late = link("/messages?group=overdue", counted(overdue, "message"));
  return [
    absence(
      "webhook server",
      serverSeenAt,
      "Unless a program of yours takes the webhooks, no report or STOP arrives.",
    ),
    absence(
      "worker",
      workerSeenAt,
      "Messages that are scheduled, or wait for another try, are not sent.",
    ),
    missedStops(health),
    overdueSince &&
    notice(html`${late} should have gone out, the first of them ${ago(Date.parse(overdueSince))}.`),
    lagMs > ABSENT_MS &&
    notice(`An event that came due ${ago(Date.now() - lagMs)} has not been handled yet.`),
    holds.map(({ provider, from, queue, reason }) => {
      const what = from ? `The sender ${from} at ${provider}` : `The provider ${provider}`;
      return notice([
        `${what}${queue ? `, in the queue ${queue},` : ""} is being held back: `,
        text(reason),
      ]);
    }),
  ];
}

/** Why a STOP may not have reached us. */
function missedStops(
  { refusedWebhooks = [], reconcileFailure, unasked = [] }: OutboxHealth,
): Content {
  const when = (time: string): string => ago(Date.parse(time));
  const others = unasked.length - UNASKED_SHOWN;
  return [
    refusedWebhooks.map((refused) => notice(refusalText(refused, when))),
    reconcileFailure && notice([
      `Reconciling failed ${when(reconcileFailure.at)}, so a missed STOP may not be found: `,
      text(reconcileFailure.reason),
    ]),
    unasked.slice(0, UNASKED_SHOWN).map(({ provider, from, reason }) =>
      notice([`A missed STOP to ${from} at ${provider} cannot be found: `, text(reason)])
    ),
    others > 0 && notice(`The same goes for ${counted(others, "more sender")}.`),
  ];
}

function breakdown({ providers, reasons }: OutboxStats): Html {
  const byProvider = table(Object.entries(providers), {
    Provider: ([name]) => name,
    Messages: ([, { total }]) => number(total),
    Delivered: ([, counts]) => rateOf(counts),
  }, { empty: "No provider has been used.", keyOf: ([name]) => name });
  const byReason = table(reasons.slice(0, 5), {
    Reason: ({ reason }) => text(reason),
    Messages: ({ count }) => number(count),
  }, { empty: "None has failed.", keyOf: ({ reason }) => reason });
  return html`
    <div class="halves">
      <section>
        <h2>Providers</h2>
        ${byProvider}
      </section>
      <section>
        <h2>Why messages failed</h2>
        ${byReason}
      </section>
    </div>
  `;
}

function tiles(items: Html[]): Html {
  return html`<div class="tiles">${items}</div>`;
}

function tile(value: string, label: string, href: string, tone = ""): Html {
  return html`<a class="card ${tone}" href="${href}"><strong>${value}</strong>${label}</a>`;
}

function attentionTile(count: number, label: string, href: string): Html {
  return tile(number(count), label, href, count ? "attention" : "");
}

function rateOf(counts: MessageCounts): string {
  const parts = outcomes(counts);
  const tried = Object.values(parts).reduce((sum, count) => sum + count);
  return tried ? `${(100 * parts.delivered / tried).toFixed(1)}%` : "–";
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
