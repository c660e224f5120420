import { type Context, Hono } from "hono";
import { html } from "hono/html";
import type { ConversationEntry, MessageFilter } from "@messaging/sdk/outbox";
import { after, type ConsoleContext, cursorOf, firstOf } from "../context.ts";
import { hidden, searchForm, stateSelect } from "../forms.ts";
import { type Content, type Html, live, nextLink, page, remark, table } from "../layout.ts";
import { readQuery } from "../query.ts";
import {
  ago,
  badge,
  excerpt,
  link,
  number,
  outcome,
  OUTCOMES,
  pathTo,
  person,
  small,
  time,
  traits,
  why,
  wording,
} from "../values.ts";

/** What the overview's counts call each group of messages. */
export const GROUPS: Readonly<Record<string, string>> = {
  delivered: "Delivered",
  failed: "Failed",
  sent: "With no final report",
  overdue: "Overdue",
  retrying: "Waiting for another try",
  limited: "Stopped by a limit",
};

/** The words of the SDK, and of links that people may have saved, for two of the filter's choices. */
const OTHER_WORDS = new Map([["pending", "waiting"], ["unreported", "sent"]]);

type ListQuery =
  & Partial<Record<"state" | "broadcast" | "since" | "until" | "cursor", string>>
  & Pick<MessageFilter, "delivery">;

/** The page at `/messages`: the list, and the results of a search. */
export function messages({ queries }: ConsoleContext): Hono {
  async function list(c: Context, { cursor, state, ...filter }: ListQuery): Promise<Content> {
    const { items, more } = await firstOf(queries.messages({ ...filter, before: cursor }, state));
    const entries = items.map((message): ConversationEntry => ({
      direction: "out",
      at: message.createdAt,
      ...message,
    }));
    const empty = state || Object.keys(filter).length
      ? "Nothing matches."
      : html`No messages yet. Send one with <code>messaging send</code>.`;
    return [entryTable(entries, empty), nextLink(c, more && items.at(-1)!.key)];
  }

  async function search(c: Context, query: string, filter: ListQuery): Promise<Content> {
    const { entries, depth, isCut } = await queries.search(query);
    const { items, more } = await firstOf(
      after(entries.filter((entry) => passes(entry, filter)), filter.cursor, cursorOf),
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
    const { q = "", group: givenGroup, state: givenState, ...rest } = readQuery(
      c,
      "q",
      "group",
      "state",
      "delivery",
      "broadcast",
      "since",
      "until",
      "cursor",
    );
    const [group, state] = [givenGroup, givenState].map((word) => OTHER_WORDS.get(word!) ?? word);
    const filter = { ...rest, ...state && { state } } as ListQuery;
    const { broadcast, since, until } = filter;
    const isSearch = q.trim() !== "";
    const found = isSearch
      ? await search(c, q.trim(), filter)
      : await list(c, { state: group, ...filter });
    const filters = [stateSelect(OUTCOMES, state ?? group), hidden({ broadcast })];
    const period = since && !isSearch &&
      ["Created since ", time(since), until && [", and before ", time(until)], "."];
    return page(c, group && !isSearch && GROUPS[group] || "Messages", [
      searchForm(q, filters),
      period && remark(period),
      live(found),
    ]);
  });
}

function passes(entry: ConversationEntry, { state, delivery, broadcast }: ListQuery): boolean {
  if (entry.direction === "in") return !state && !delivery && !broadcast;
  if (delivery && delivery !== (entry.delivery ?? "none")) return false;
  return (!state || state === outcome(entry)) && (!broadcast || broadcast === entry.broadcast);
}

function entryTable(entries: readonly ConversationEntry[], empty: Content): Html {
  const isForgotten = (entry: ConversationEntry): boolean => entry.direction === "out" && !entry.to;
  const pathOf = (entry: ConversationEntry): string =>
    entry.direction === "in" ? pathTo("conversations", entry.from) : pathTo("messages", entry.key);
  return table(entries, {
    When: ({ at }) => ago(at),
    Person: (entry) =>
      isForgotten(entry) ? "Forgotten" : person(entry.direction === "in" ? entry.from : entry.to),
    Text: (entry) =>
      !isForgotten(entry) && [link(pathOf(entry), wording(entry, excerpt)), small(traits(entry))],
    State: (entry) =>
      entry.direction === "in"
        ? badge("received")
        : [badge(outcome(entry)), entry.reason && html`<div class="small">${why(entry)}</div>`],
  }, { empty, keyOf: (entry) => isForgotten(entry) ? entry.at : cursorOf(entry) });
}
