import { Hono } from "hono";
import { html } from "hono/html";
import type { BroadcastSummary } from "@messaging/sdk/outbox";
import { firstOf, PAGE_SIZE, remembered, type Workspace } from "../context.ts";
import { csv } from "../csv.ts";
import { type Html, live, number, page, pathTo, table, text, time } from "../layout.ts";

const COLUMNS = ["to", "content", "state", "reason", "messageId", "delivery"];

/** The pages under `/broadcasts`. */
export function broadcasts({ outbox }: Workspace): Hono {
  const read = remembered(() => firstOf(outbox.broadcasts()));
  // So that the first visit need not wait. It reports any failure itself.
  read().catch(() => {});
  return new Hono()
    .get("/broadcasts", async (c) => {
      const { items, more } = await read();
      return page(
        c,
        "Broadcasts",
        live([
          table(items, {
            Started: (row) => time(row.startedAt),
            Text: ({ id, content, from, label }) =>
              html`<a href="/messages?broadcast=${encodeURIComponent(id)}">${
                text(content || id)
              }</a><small>${[from, label].filter(Boolean).join(" · ")}</small>`,
            Progress: progress,
            Report: ({ id }) => html`<a href="${pathTo("broadcasts", id)}/report.csv">CSV</a>`,
          }, html`No broadcasts yet. Start one with <code>messaging broadcast list.csv</code>.`),
          more && html`
            <p
              class="muted">These are the newest ${PAGE_SIZE}. <code>messaging outbox broadcasts</code> lists all.</p>
          `,
        ]),
      );
    })
    .get(
      "/broadcasts/:id/report.csv",
      (c) => csv(c, "report", COLUMNS, outbox.list({ broadcast: c.req.param("id") })),
    );
}

function progress({ total, states, deliveries }: BroadcastSummary): Html {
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
    <progress aria-label="Progress" max="${total}"
      value="${total - waiting}"></progress><small>${words.join(", ")}</small>
  `;
}
