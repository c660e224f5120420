import { Hono } from "hono";
import { html } from "hono/html";
import type { BroadcastSummary } from "@messaging/sdk/outbox";
import { outcomes } from "../chart.ts";
import { cachedCount, type ConsoleContext, firstOf } from "../context.ts";
import { csv } from "../csv.ts";
import { refuse } from "../errors.ts";
import { bar, confirmation, emptyCard, type Html, live, page, table } from "../layout.ts";
import {
  ago,
  badge,
  buttonLink,
  counted,
  countedAt,
  doneBy,
  excerpt,
  link,
  number,
  pathTo,
  small,
} from "../values.ts";

const COLUMNS = ["to", "content", "state", "reason", "messageId", "delivery"];

/** The pages under `/broadcasts`. */
export function broadcasts({ outbox, readOnly }: ConsoleContext): Hono {
  const count = (): Promise<{ items: BroadcastSummary[]; more: boolean }> =>
    firstOf(outbox.broadcasts());
  let read = cachedCount(count);
  // Counting starts now, so that the first visit need not wait. If it fails, that visit counts
  // again and shows the error.
  read().catch(() => {});
  return new Hono()
    .get("/broadcasts", async (c) => {
      const { value: { items, more }, at } = await read();
      const empty = html`No broadcasts yet. Start one with <code>messaging broadcast</code>.`;
      const rows = table(items, {
        Started: ({ startedAt }) => ago(startedAt),
        Text: ({ id, content, from, label, cancelledBy }) => [
          link(`/messages?broadcast=${encodeURIComponent(id)}`, excerpt(content || id)),
          small([from, label].filter(Boolean).join(" · ")),
          cancelledBy && small(["Cancelled ", doneBy(cancelledBy)]),
        ],
        State: ({ state }) => badge(state),
        Progress: progress,
        Actions: ({ id, state, states }) => {
          const path = pathTo("broadcasts", id);
          const canStop = !readOnly && (state === "running" || states.pending > 0);
          return bar([
            buttonLink(`${path}/report.csv`, "CSV"),
            canStop && buttonLink(`${path}/cancel`, "Stop"),
          ]);
        },
      }, { empty, keyOf: ({ id }) => id });
      const rest = html`These are the newest. <code>messaging outbox broadcasts</code> lists all.`;
      return page(c, "Broadcasts", live([rows, more && emptyCard(rest), countedAt(at)]));
    })
    .get("/broadcasts/:id/cancel", async (c) => {
      const { content, states } = (await read()).value.items
        .find(({ id }) => id === c.req.param("id")) ??
        refuse(404, "None of the newest broadcasts has this id.");
      const effect = [
        ["“", excerpt(content), `” has ${counted(states.pending, "message")} waiting. `],
        "This withdraws them. What has gone out cannot be called back.",
      ];
      return await confirmation(c, effect, "Stop the broadcast", "/broadcasts");
    })
    .post("/broadcasts/:id/cancel", async (c) => {
      await outbox.cancelBroadcast(c.req.param("id"), { by: c.get("user") });
      // An older count would still show it as running.
      read = cachedCount(count);
      return c.redirect("/broadcasts", 303);
    })
    .get(
      "/broadcasts/:id/report.csv",
      (c) => csv(c, "report", COLUMNS, outbox.list({ broadcast: c.req.param("id") })),
    );
}

/** How far through its list a broadcast got. The counts below the bar add up to its total. */
function progress(summary: BroadcastSummary): Html {
  const { total, states: { pending, sending, skipped, cancelled } } = summary;
  const reached = total - pending - sending - cancelled;
  const counts = { ...outcomes(summary), skipped, cancelled, waiting: pending + sending };
  const words = Object.entries(counts).flatMap(([name, count]) =>
    count ? `${number(count)} ${name}` : []
  );
  return html`
    <progress aria-label="Progress" max="${total}" value="${reached}"></progress>
    <small>${number(reached)} of ${number(total)}: ${words.join(", ")}</small>
  `;
}
