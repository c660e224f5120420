import { type Context, Hono } from "hono";
import { html } from "hono/html";
import { HTTPException } from "hono/http-exception";
import type { EventState } from "@messaging/sdk/inbox";
import { counted, summarize } from "../../app/text.ts";
import { firstOf, remembered, type Workspace } from "../context.ts";
import {
  badge,
  confirmation,
  type Html,
  live,
  nextLink,
  number,
  page,
  select,
  table,
  text,
  time,
} from "../layout.ts";

const ACTION = "/events/:action{retry|discard}";

/** The pages under `/events`. */
export function events({ inbox, readOnly }: Workspace): Hono {
  const readGroups = remembered(() => inbox.deadByError());
  const actions = (query: string): Html | false =>
    !readOnly && html`
      <div
        class="bar"><a href="/events/retry?${query}">Retry</a><a href="/events/discard?${query}">Discard</a></div>
    `;

  /** A group is named by its newest event, so one that has grown since it was counted is not found. */
  async function chosen(c: Context): Promise<{ which: number | { error: string }; count: number }> {
    const { id, group } = c.req.query();
    if (id) return { which: Number(id), count: 1 };
    const found = (await inbox.deadByError()).find(({ newestId }) => `${newestId}` === group);
    if (!found) {
      throw new HTTPException(409, { message: "These events have changed: look at them again." });
    }
    return { which: { error: found.error }, count: found.count };
  }

  return new Hono()
    .get("/events", async (c) => {
      const { state, cursor } = c.req.query();
      const { items, more } = await firstOf(
        inbox.list({
          state: state as EventState || undefined,
          before: Number(cursor) || undefined,
        }),
      );
      const groups = await readGroups();
      return page(c, "Events", [
        html`<form class="bar">${
          select(c, "State", ["pending", "running", "done", "dead"])
        }<button>Filter</button></form>`,
        live([
          groups.length > 0 && [
            html`<h2>Dead, by error</h2>`,
            table(groups, {
              Error: ({ error }) => text(error),
              Events: ({ count }) => number(count),
              Actions: ({ newestId }) => actions(`group=${newestId}`),
            }, ""),
            html`<h2>Newest first</h2>`,
          ],
          table(
            items,
            {
              Received: (row) => time(row.receivedAt),
              Provider: (row) => row.event.provider,
              Event: ({ event }) =>
                html`
                  <details>
                    <summary>${text(summarize(event))}</summary>
                    <pre>${JSON.stringify(event, null, 2)}</pre>
                  </details>
                `,
              State: (
                { id, state, lastError },
              ) => [
                badge(state),
                lastError && html`<small>${text(lastError)}</small>`,
                state === "dead" && actions(`id=${id}`),
              ],
            },
            html`No events here. They arrive while <code>messaging webhook</code> runs on this database.`,
          ),
          nextLink(c, more && items.at(-1)!.id),
        ]),
      ]);
    })
    .get(ACTION, async (c) => {
      const events = counted((await chosen(c)).count, "dead event");
      return c.req.param("action") === "retry"
        ? confirmation(c, `This runs the handler again on ${events}.`, "Retry", "/events")
        : confirmation(c, `This deletes ${events} for good.`, "Discard", "/events");
    })
    .post(ACTION, async (c) => {
      await inbox[c.req.param("action") as "retry" | "discard"]((await chosen(c)).which);
      return c.redirect("/events", 303);
    });
}
