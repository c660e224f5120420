import { type Context, Hono } from "hono";
import { html } from "hono/html";
import type { DeadGroup, EventState, StoredEvent } from "@messaging/sdk/inbox";
import { summarize } from "../../app/text.ts";
import { cachedCount, type ConsoleContext, firstOf } from "../context.ts";
import { refuse, refuseCursor } from "../errors.ts";
import { stateSelect } from "../forms.ts";
import {
  bar,
  confirmation,
  type Content,
  type Html,
  live,
  nextLink,
  page,
  table,
} from "../layout.ts";
import { readQuery } from "../query.ts";
import {
  ago,
  badge,
  counted,
  countedAt,
  excerpt,
  folded,
  isPlain,
  link,
  pathTo,
  person,
  small,
  text,
} from "../values.ts";

const ACTION = "/events/:action{retry|discard}";
const EVENT_STATES = ["pending", "running", "done", "dead"];

/** The pages under `/events`. */
export function events({ inbox, outbox, readOnly }: ConsoleContext): Hono {
  const readGroups = cachedCount(() => inbox.deadByError());

  function actions(query: string): Content {
    const links = [
      link(`/events/retry?${query}`, "Retry"),
      link(`/events/discard?${query}`, "Discard"),
    ];
    return !readOnly && bar(links);
  }

  function groupTable(groups: readonly DeadGroup[]): Html {
    return table(groups, {
      Error: ({ error }) => errorCell(error),
      Events: ({ count }) => counted(count, "event"),
      Actions: ({ newestId }) => actions(`group=${newestId}`),
    }, { keyOf: ({ error }) => error });
  }

  /** Leads to the message that a report is on, or to the person who wrote. */
  async function subjectOf({ event }: StoredEvent): Promise<Content> {
    if (event.kind === "inbound") return person(event.from);
    const message = await outbox.messageFor(event);
    return message && link(pathTo("messages", message.key), `Message to ${message.to}`);
  }

  async function eventTable(events: readonly StoredEvent[]): Promise<Content> {
    const rows: Array<StoredEvent & { subject: Content }> = [];
    for (const stored of events) rows.push({ ...stored, subject: await subjectOf(stored) });
    const empty = html`No events here. They arrive while <code>messaging webhook</code> runs.`;
    return table(rows, {
      Received: ({ receivedAt }) => ago(receivedAt),
      Provider: ({ event }) => [event.provider, small(event.recovered && "recovered")],
      Event: payload,
      About: ({ subject }) => subject,
      State: ({ id, state, lastError }) => [
        badge(state),
        lastError && html`<div class="small">${errorCell(lastError)}</div>`,
        state === "dead" && actions(`id=${id}`),
      ],
    }, { empty, keyOf: ({ id }) => id });
  }

  /**
   * The dead events that a request is about. A group is named by its newest event, so a group that
   * has grown since the page was shown is refused.
   */
  async function chosen(c: Context): Promise<{ which: number | { error: string }; count: number }> {
    const { id, group } = c.req.query();
    if (id) return { which: Number(id), count: 1 };
    const found = (await inbox.deadByError()).find(({ newestId }) => `${newestId}` === group);
    return found
      ? { which: { error: found.error }, count: found.count }
      : refuse(409, "These events have changed: look at them again.");
  }

  return new Hono()
    .get("/events", async (c) => {
      const { state, cursor } = readQuery(c, "state", "cursor");
      if (cursor && !/^\d{1,15}$/.test(cursor)) {
        refuseCursor();
      }
      const { items, more } = await firstOf(
        inbox.list({ state: state as EventState, before: Number(cursor) || undefined }),
      );
      const { value: groups, at } = await readGroups();
      const filter = [stateSelect(EVENT_STATES, state), html`<button>Filter</button>`];
      return page(c, "Events", [
        html`<form class="bar">${filter}</form>`,
        live([
          groups.length > 0 &&
          [
            html`<h2>Dead, by error</h2>`,
            groupTable(groups),
            countedAt(at),
            html`<h2>Newest first</h2>`,
          ],
          await eventTable(items),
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

function errorCell(error: string): Content {
  return isPlain(error) ? text(error) : folded(`${error.slice(0, 40)}…`, error);
}

function payload({ event }: StoredEvent): Html {
  return html`
    <details>
      <summary>${excerpt(summarize(event))}</summary>
      <pre>${JSON.stringify(event, null, 2)}</pre>
    </details>
  `;
}
