import { Hono } from "hono";
import { html } from "hono/html";
import type { MessageCounts, Outbox, OutboxStats } from "@messaging/sdk/outbox";
import { HOUR_MS } from "../../app/durations.ts";
import { chart, outcomes } from "../chart.ts";
import { cachedCount, type ConsoleContext, type Counted, firstOf } from "../context.ts";
import { refuse } from "../errors.ts";
import { field, type Form, momentIn, zoneField } from "../forms.ts";
import { choices, emptyCard, type Html, live, page, remark, table } from "../layout.ts";
import { readQuery } from "../query.ts";
import { countedAt, excerpt, number } from "../values.ts";
import { GROUPS } from "./messages.ts";
import { WAITING_PATH } from "./people.ts";
import { warnings } from "./warnings.ts";

/** The hours of each period that has a button. */
const PERIODS = new Map([["24 hours", 24], ["7 days", 168], ["30 days", 720]]);
const PERIOD_LINKS = Object.fromEntries(
  [...PERIODS.keys()].map((name) => [name, `/?period=${encodeURIComponent(name)}`]),
);
const DEFAULT_PERIOD = "24 hours";
/** How many periods' counts are kept. */
const MAX_CACHED = 20;
const DELAY_SAMPLE = 200;

/** A stretch of time. One with no `until` goes on until now. */
interface Period {
  since: Date;
  until?: Date;
}

type Traffic = Period & { stats: OutboxStats };

/** The page at `/`. */
export function overview({ inbox, outbox, queries }: ConsoleContext): Hono {
  const cached = new Map<string, () => Promise<Counted<Traffic>>>();
  function readTraffic(name: string, periodNow: () => Period): Promise<Counted<Traffic>> {
    if (cached.size > MAX_CACHED) cached.clear();
    const read = cached.get(name) ?? cachedCount(async () => {
      const period = periodNow();
      return { ...period, stats: await outbox.stats({ ...period, hourly: true }) };
    });
    cached.set(name, read);
    return read();
  }
  const readPresent = cachedCount(async () => {
    const { items, depth } = await queries.waiting({ limit: Infinity });
    return { waiting: items.length, isCut: Boolean(depth), delay: await medianDelay(outbox) };
  });
  const readEvents = cachedCount(() => inbox.stats());
  const readHealth = cachedCount(() => Promise.all([outbox.health(), queries.holds()]));
  // Counting starts now, so that the first visit need not wait. If it fails, that visit counts
  // again and shows the error.
  Promise.allSettled([
    readTraffic(DEFAULT_PERIOD, () => latest(DEFAULT_PERIOD)),
    readPresent(),
    readEvents(),
  ]);

  return new Hono().get("/", async (c) => {
    const { period = "", ...days } = readQuery(c, "period", "first", "last", "zone");
    const chosen = days.first ? chosenDays(days) : undefined;
    const name = chosen ? JSON.stringify(chosen) : PERIODS.has(period) ? period : DEFAULT_PERIOD;
    const traffic = await readTraffic(name, () => chosen ?? latest(name));
    const [present, events, sending] = [
      await readPresent(),
      await readEvents(),
      await readHealth(),
    ];
    const { since, until, stats } = traffic.value;
    const { waiting, isCut, delay } = present.value;
    const [health, holds] = sending.value;
    const { delivered, failed, sent } = outcomes(stats);
    const limited = Object.values(stats.limited ?? {}).reduce((sum, count) => sum + count, 0);
    const bounds = { since: since.toISOString(), ...until && { until: until.toISOString() } };
    const inPeriod = (group?: string): string =>
      `/messages?${new URLSearchParams({ ...group && { group }, ...bounds })}`;
    const end = until?.getTime() ?? endOfHour();
    const noTraffic = html`Nothing was sent in this period. Try <code>messaging send</code>.`;
    return page(c, "Overview", [
      live([
        countedAt(traffic.at, present.at, events.at, sending.at),
        warnings(health, holds, events.value),
        html`<h2>Needs a person</h2>`,
        tiles([
          attentionTile(waiting, `Waiting for an answer${isCut ? ", at least" : ""}`, WAITING_PATH),
          attentionTile((await inbox.optOuts.doubtful()).length, "Possible opt-outs", "/opt-outs"),
          attentionTile(health.overdue, GROUPS.overdue!, "/messages?group=overdue"),
          attentionTile(health.retrying, GROUPS.retrying!, "/messages?group=retrying"),
          attentionTile(health.unknown, "Unknown sends", "/messages?state=unknown"),
          attentionTile(events.value.dead, "Dead events", "/events?state=dead"),
        ]),
      ], "problems"),
      html`<h2>${
        chosen ? `From ${days.first} to ${days.last ?? "now"}` : `In the last ${name}`
      }</h2>`,
      html`<div class="bar spread">${choices(PERIOD_LINKS, name)} ${daysForm(days)}</div>`,
      live([
        tiles([
          tile(number(stats.total), "Messages", inPeriod()),
          tile(number(delivered), GROUPS.delivered!, inPeriod("delivered"), "delivered"),
          tile(number(failed), GROUPS.failed!, inPeriod("failed"), failed ? "failed" : ""),
          tile(number(sent), GROUPS.sent!, inPeriod("sent")),
          tile(number(stats.segments), "SMS segments", inPeriod()),
          attentionTile(limited, GROUPS.limited!, inPeriod("limited")),
        ]),
        stats.total ? chart(stats, since.getTime(), end) : emptyCard(noTraffic),
        breakdown(stats),
        delay && remark(`Half of the newest deliveries took ${delay} or less.`),
      ]),
    ]);
  });
}

function endOfHour(): number {
  return (Math.floor(Date.now() / HOUR_MS) + 1) * HOUR_MS;
}

function latest(name: string): Period {
  return { since: new Date(endOfHour() - PERIODS.get(name)! * HOUR_MS) };
}

/** The period from the start of the `first` day to the end of the `last`, in the reader's zone. */
function chosenDays(days: Form): Period {
  const since = momentIn(days, "first")!;
  const lastStart = momentIn(days, "last");
  if (!lastStart) return { since };
  if (lastStart < since) refuse(422, "The last day is before the first.");
  const next = Temporal.PlainDate.from(days.last!).add({ days: 1 }).toString();
  return { since, until: momentIn({ ...days, next }, "next") };
}

function daysForm({ first, last, zone }: Form): Html {
  return html`
    <form class="bar days" action="/">
      ${field({ name: "first", label: "First day", type: "date", value: first, isRequired: true })}
      ${field({ name: "last", label: "Last day", type: "date", value: last })}
      <button>Show</button>
      ${zoneField(zone)}
    </form>
  `;
}

function breakdown({ providers, reasons }: OutboxStats): Html {
  const byProvider = table(Object.entries(providers), {
    Provider: ([name]) => name,
    Messages: ([, { total }]) => number(total),
    Segments: ([, { segments }]) => number(segments),
    Delivered: ([, counts]) => rateOf(counts),
  }, { empty: "No provider has been used.", keyOf: ([name]) => name });
  const byReason = table(reasons.slice(0, 5), {
    Reason: ({ reason }) => excerpt(reason),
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
async function medianDelay(outbox: Outbox): Promise<string | false> {
  const { items } = await firstOf(outbox.list({ delivery: "delivered" }), DELAY_SAMPLE);
  const delays = items.map(({ reportedAt = "", attempts }) =>
    Date.parse(reportedAt) - Date.parse(attempts.at(-1)?.at ?? "")
  )
    .filter((ms) => ms >= 0).sort((a, b) => a - b);
  return delays.length > 0 && `${(delays[delays.length >> 1]! / 1000).toFixed(1)} s`;
}
