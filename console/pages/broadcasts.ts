import { Hono } from "hono";
import { html } from "hono/html";
import type { BroadcastSummary } from "@messaging/sdk/outbox";
import { cachedCount, type ConsoleContext, firstOf } from "../context.ts";
import { csv } from "../csv.ts";
import { emptyCard, type Html, live, page, table } from "../layout.ts";
import { countedAt, link, number, pathTo, small, text, time } from "../values.ts";

const COLUMNS = ["to", "content", "state", "reason", "messageId", "delivery"];

/** The pages under `/broadcasts`. */
export function broadcasts({ outbox }: ConsoleContext): Hono {
  const read = cachedCount(() => firstOf(outbox.broadcasts()));
  // Counting starts now, so that the first visit need not wait. If it fails, that visit counts
  // again and shows the error.
  read().catch(() => {});
  return new Hono()
    .get("/broadcasts", async (c) => {
      const { value: { items, more }, at } = await read();
      const empty = html`No broadcasts yet. Start one with <code>messaging broadcast</code>.`;
      const rows = table(items, {
        Started: ({ startedAt }) => time(startedAt),
        Text: ({ id, content, from, label }) => [
          link(`/messages?broadcast=${encodeURIComponent(id)}`, text(content || id)),
          small([from, label].filter(Boolean).join(" · ")),
        ],
        Progress: progress,
        Report: ({ id }) => link(`${pathTo("broadcasts", id)}/report.csv`, "CSV"),
      }, { empty, keyOf: ({ id }) => id });
      const rest = html`These are the newest. <code>messaging outbox broadcasts</code> lists all.`;
      return page(c, "Broadcasts", live([rows, more && emptyCard(rest), countedAt(at)]));
    })
    .get(
      "/broadcasts/:id/report.csv",
      (c) => csv(c, "report", COLUMNS, outbox.list({ broadcast: c.req.param("id") })),
    );
}

function progress({ state, total, states, deliveries }: BroadcastSummary): Html {
  const waiting = states.pending + states.sending;
  const counts = {
    sent: states.sent,
    delivered: deliveries.delivered + deliveries.read,
    failed: states.failed + deliveries.failed,
    unknown: states.unknown,
    skipped: states.skipped + states.cancelled,
    waiting,
  };
  const words = Object.entries(counts).flatMap(([name, count]) =>
    count ? `${number(count)} ${name}` : []
  );
  return html`
    <progress aria-label="Progress" max="${total}" value="${total - waiting}"></progress>
    <small>${state}, ${number(total - waiting)} of ${number(total)}: ${words.join(", ")}</small>
  `;
}
