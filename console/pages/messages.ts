import { type Context, Hono } from "hono";
import { html } from "hono/html";
import type { ConversationEntry, MessageFilter } from "@messaging/sdk/outbox";
import { DELIVERIES, STATES } from "../api/schemas.ts";
import { after, type ConsoleContext, cursorOf, firstOf } from "../context.ts";
import { hidden, searchForm, select } from "../forms.ts";
import { type Content, type Html, live, nextLink, page, table } from "../layout.ts";
import { readQuery } from "../query.ts";
import {
  badge,
  link,
  number,
  outcome,
  pathTo,
  person,
  small,
  text,
  time,
  traits,
  wording,
} from "../values.ts";

/** What the overview's counts call each group of messages. */
export const GROUPS: Readonly<Record<string, string>> = {
  delivered: "Delivered",
  failed: "Failed",
  unreported: "With no final report",
  overdue: "Overdue",
  retrying: "Waiting for another try",
  limited: "Stopped by a limit",
};

type ListQuery = Partial<
  Record<"state" | "delivery" | "broadcast" | "group" | "since" | "cursor", string>
>;

/** The page at `/messages`: the list, and the results of a search. */
export function messages({ outbox }: ConsoleContext): Hono {
  async function list(c: Context, { cursor, ...filter }: ListQuery): Promise<Content> {
    const { items, more } = await firstOf(
      outbox.browse.messages({ ...filter, before: cursor } as MessageFilter),
    );
    const entries = items.map((message): ConversationEntry => ({
      direction: "out",
      at: message.createdAt,
      ...message,
    }));
    const empty = Object.keys(filter).length
      ? "Nothing matches."
      : html`No messages yet. Send one with <code>messaging send</code>.`;
    return [entryTable(entries, empty), nextLink(c, more && items.at(-1)!.key)];
  }

  async function search(c: Context, query: string, filter: ListQuery): Promise<Content> {
    const { entries, depth, isCut } = await outbox.browse.search(query);
    const { items, more } = await firstOf(
      after(entries.filter((entry) => passes(entry, filter)), filter.cursor),
    );
    return [
      depth &&
      remark(
        `Words were looked for only in recent messages: ` +
          `the newest ${number(depth)} in each direction.`,
      ),
      isCut && remark("So much matches that only some of it is shown. Type more to narrow it."),
      entryTable(items, "Nothing matches."),
      nextLink(c, more && cursorOf(items.at(-1)!)),
    ];
  }

  return new Hono().get("/messages", async (c) => {
    const { q, ...filter } = readQuery(
      c,
      "q",
      "state",
      "delivery",
      "broadcast",
      "group",
      "since",
      "cursor",
    );
    const found = q?.trim() ? await search(c, q.trim(), filter) : await list(c, filter);
    const filters = [
      select(c, "State", STATES),
      select(c, "Delivery", [...DELIVERIES, "none"]),
      hidden({ broadcast: filter.broadcast }),
    ];
    return page(c, filter.group && !q ? GROUPS[filter.group]! : "Messages", [
      searchForm(q, filters),
      filter.since && !q && remark(["Created since ", time(filter.since), "."]),
      live(found),
    ]);
  });
}

function passes(entry: ConversationEntry, { state, delivery, broadcast }: ListQuery): boolean {
  if (entry.direction === "in") return !state && !delivery && !broadcast;
  return (!state || state === entry.state) &&
    (!delivery || delivery === (entry.delivery ?? "none")) &&
    (!broadcast || broadcast === entry.broadcast);
}

function remark(content: Content): Html {
  return html`<p class="muted">${content}</p>`;
}

function entryTable(entries: readonly ConversationEntry[], empty: Content): Html {
  const isForgotten = (entry: ConversationEntry): boolean => entry.direction === "out" && !entry.to;
  const pathOf = (entry: ConversationEntry): string =>
    entry.direction === "in" ? pathTo("conversations", entry.from) : pathTo("messages", entry.key);
  return table(entries, {
    When: ({ at }) => time(at),
    Person: (entry) =>
      isForgotten(entry) ? "Forgotten" : person(entry.direction === "in" ? entry.from : entry.to),
    Text: (entry) =>
      !isForgotten(entry) && [link(pathOf(entry), wording(entry)), small(traits(entry))],
    Outcome: (entry) =>
      entry.direction === "in"
        ? badge("received")
        : [outcome(entry), small(entry.reason && text(entry.reason))],
  }, { empty, keyOf: (entry) => isForgotten(entry) ? entry.at : cursorOf(entry) });
}
