import { Hono } from "hono";
import { type ConsoleContext, PAGE_SIZE } from "../context.ts";
import { refuse } from "../errors.ts";
import { postButton, readForm, searchForm } from "../forms.ts";
import {
  bar,
  choices,
  confirmation,
  type Html,
  live,
  nextLink,
  page,
  remark,
  table,
} from "../layout.ts";
import { readQuery } from "../query.ts";
import {
  ago,
  badge,
  excerpt,
  link,
  nameAt,
  number,
  outcome,
  pathTo,
  person,
  small,
  traits,
  wording,
} from "../values.ts";

/** The list of those who are waiting for an answer. */
export const WAITING_PATH = "/conversations?waiting=1";
const VIEWS = { "Everybody": "/conversations", "Waiting for an answer": WAITING_PATH };

/** The page at `/conversations`, with people by their latest message, and what is done to a person. */
export function people({ inbox, queries, readOnly }: ConsoleContext): Hono {
  return new Hono()
    .get("/conversations", async (c) => {
      const { waiting, cursor } = readQuery(c, "waiting", "cursor");
      const query = { cursor, limit: PAGE_SIZE };
      const { items, next, depth } =
        await (waiting ? queries.waiting(query) : queries.people(query));
      const nobody = waiting
        ? "Nobody is waiting for an answer."
        : "Nobody has written, or been written to.";
      const rows = table(items, {
        Person: ({ address }) => person(address),
        Text: ({ address, entry }) => [
          link(pathTo("conversations", address), [
            entry.direction === "out" && "You: ",
            wording(entry, excerpt),
          ]),
          small(traits(entry)),
        ],
        When: ({ entry }) => ago(entry.at),
        State: ({ address, entry, waitingId }) => {
          if (waitingId && waiting && !readOnly) return bar(doneButton(address, waitingId));
          if (waitingId) return badge("waiting", "waiting for an answer");
          if (entry.direction === "out") return badge(outcome(entry));
          return entry.intent && badge(entry.intent);
        },
      }, {
        empty: next || depth ? "There is nobody in this stretch of messages." : nobody,
        keyOf: ({ address }) => address,
      });
      return page(c, "Conversations", [
        searchForm(undefined),
        choices(VIEWS, waiting ? "Waiting for an answer" : "Everybody"),
        live([
          rows,
          depth && remark(`Only the newest ${number(depth)} inbound messages were looked through.`),
          nextLink(c, next),
        ]),
      ]);
    })
    .post("/conversations/:address/done", async (c) => {
      const { upTo = "" } = await readForm(c);
      if (!/^\d{1,15}$/.test(upTo)) refuse(400, "The form is incomplete: load the page again.");
      await queries.markDone(nameAt(c, "address"), Number(upTo));
      return c.redirect(WAITING_PATH, 303);
    })
    .post("/conversations/:address/forget", async (c) => {
      await inbox.forget(nameAt(c, "address"));
      return c.redirect(pathTo("conversations", nameAt(c, "address")), 303);
    })
    .get("/conversations/:address/forget", (c) => {
      const address = nameAt(c, "address");
      const effect = `This erases, for good, the texts to and from ${address} and their events, ` +
        "and cancels what waits for them. Their opt-out stays. So do their number and the keys of " +
        "what they were sent, so that nothing goes out twice.";
      return confirmation(c, effect, "Forget this person", pathTo("conversations", address));
    })
    .get("/conversations/:address/export.json", async (c) => {
      return c.body(JSON.stringify(await queries.allAbout(nameAt(c, "address")), null, 2), 200, {
        "content-type": "application/json",
        "content-disposition": 'attachment; filename="person.json"',
      });
    });
}

/** The button names the last message that its page showed, so one that came later still waits. */
export function doneButton(address: string, upTo: number): Html {
  return postButton(`${pathTo("conversations", address)}/done`, "Mark as done", {
    upTo: `${upTo}`,
  });
}
