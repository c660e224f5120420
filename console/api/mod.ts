import { Hono } from "hono";
import type { BroadcastSummary } from "@messaging/sdk/outbox";
import { after, type ConsoleContext, cursorOf } from "../context.ts";
import { refuse, refuseCursor } from "../errors.ts";
import { readQuery } from "../query.ts";
import { checkedLimit, paged, readJson } from "./bodies.ts";
import { messages } from "./messages.ts";
import { OPENAPI } from "./openapi.ts";

/** The routes under `/api`. */
export function api(context: ConsoleContext): Hono {
  const { outbox, queries } = context;
  return new Hono()
    .get("/openapi.json", (c) => c.json(OPENAPI))
    .get("/stats", async (c) => c.json(await outbox.stats(readQuery(c, "since", "until", "queue"))))
    .get("/events", async (c) => {
      const { limit, ...query } = readQuery(c, "after", "kind", "limit");
      const page = await queries.feed({ ...query, limit: checkedLimit(limit) }) ??
        refuse(410, "The inbox was restored to a time before this cursor. Poll without after.");
      const items: object[] = [];
      for (const event of page.items) {
        items.push({ ...event, messageKey: (await outbox.messageFor(event))?.key });
      }
      return c.json({ ...page, items });
    })
    .get("/conversations/:address", (c) => {
      const { cursor, limit, queue } = readQuery(c, "cursor", "limit", "queue");
      const entries = outbox.conversation(c.req.param("address"), { queue });
      return paged(c, after(entries, cursor, cursorOf), limit, cursorOf);
    })
    .get("/broadcasts", (c) => {
      const { cursor, limit } = readQuery(c, "cursor", "limit");
      const idOf = ({ id }: BroadcastSummary): string => id;
      return paged(c, after(outbox.broadcasts(), cursor, idOf), limit, idOf);
    })
    .post(
      "/broadcasts/:id/cancel",
      async (c) => c.json(await outbox.cancelBroadcast(c.req.param("id"), { by: c.get("user") })),
    )
    .route("/messages", messages(context))
    .route("/opt-outs", optOuts(context));
}

function optOuts({ inbox: { optOuts } }: ConsoleContext): Hono {
  return new Hono()
    .get("/", async (c) => {
      const { cursor, limit } = readQuery(c, "cursor", "limit");
      // A cursor is an address. It is a name only if somebody wrote in under that name.
      if (
        cursor && !/^[+ ]?\d+$/.test(cursor) && !(await optOuts.history(cursor)).length &&
        !await optOuts.get(cursor)
      ) {
        refuseCursor();
      }
      const found = await optOuts.list({ after: cursor?.trim(), limit: checkedLimit(limit) + 1 });
      return paged(c, found, limit, ({ address }) => address);
    })
    .get("/:address", async (c) => {
      const optOut = await optOuts.get(c.req.param("address"));
      return c.json(optOut ?? refuse(404, "They have not opted out."));
    })
    .on(["PUT", "DELETE"], "/:address", async (c) => {
      // Nothing in the body may keep an opt-out from being stored, so only its note is looked at.
      const { note = c.req.query("note") } = Object(await readJson(c).catch(() => {}));
      await optOuts[c.req.method === "PUT" ? "add" : "remove"](c.req.param("address"), {
        note: typeof note === "string" && note.trim() ? note : "through the API",
        by: c.get("user"),
      });
      return c.body(null, 204);
    });
}
