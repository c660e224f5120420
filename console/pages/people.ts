import { Hono } from "hono";
import { type ConsoleContext, PAGE_SIZE } from "../context.ts";
import { searchForm } from "../forms.ts";
import { choices, live, nextLink, page, table } from "../layout.ts";
import { readQuery } from "../query.ts";
import { badge, link, outcome, pathTo, person, small, time, traits, wording } from "../values.ts";

const VIEWS = {
  "Everybody": "/conversations",
  "Waiting for an answer": "/conversations?waiting=1",
};

/** The page at `/conversations`: people, by their latest message. */
export function people({ outbox }: ConsoleContext): Hono {
  return new Hono().get("/conversations", async (c) => {
    const { waiting, cursor } = readQuery(c, "waiting", "cursor");
    const { items, next } = await outbox.browse.people({
      waiting: Boolean(waiting),
      cursor,
      limit: PAGE_SIZE,
    });
    const nobody = waiting
      ? "Nobody is waiting for an answer."
      : "Nobody has written, or been written to.";
    const rows = table(items, {
      Person: ({ address }) => person(address),
      Text: ({ address, entry }) => [
        link(pathTo("conversations", address), [
          entry.direction === "out" && "You: ",
          wording(entry),
        ]),
        small(traits(entry)),
      ],
      When: ({ entry }) => time(entry.at),
      State: ({ entry, isWaiting }) => {
        if (isWaiting) return badge("waiting", "waiting for an answer");
        return entry.direction === "out" ? outcome(entry) : entry.intent && badge(entry.intent);
      },
    }, {
      empty: next ? "There is nobody in this stretch of messages." : nobody,
      keyOf: ({ address }) => address,
    });
    return page(c, "Conversations", [
      searchForm(undefined),
      choices(VIEWS, waiting ? "Waiting for an answer" : "Everybody"),
      live([rows, nextLink(c, next)]),
    ]);
  });
}
