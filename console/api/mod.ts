import { type Context, Hono } from "hono";
import type { MessageChanges, MessageFilter, MessageToSend } from "@messaging/sdk/outbox";
import { tooLateToCancel } from "../../app/text.ts";
import { after, type ConsoleContext, cursorOf, firstOf, PAGE_SIZE } from "../context.ts";
import { refuse, refuseCursor } from "../errors.ts";
import { readQuery } from "../query.ts";
import { MAX_LIMIT, OPENAPI } from "./openapi.ts";
import { SCHEMAS } from "./schemas.ts";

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
      return paged(c, after(entries, cursor), limit, cursorOf);
    })
    .route("/messages", messages(context))
    .route("/opt-outs", optOuts(context));
}

function messages({ outbox, provider }: ConsoleContext): Hono {
  const requireProvider = (): string =>
    provider ?? refuse(409, "Set SEND_PROVIDER for the console to send.");
  return new Hono()
    .get("/", (c) => {
      const { to, from, cursor, limit, ...rest } = readQuery(
        c,
        "to",
        "from",
        "queue",
        "state",
        "delivery",
        "broadcast",
        "messageId",
        "since",
        "until",
        "cursor",
        "limit",
      );
      // In a query, a + that was not escaped arrives as a space.
      const addresses = { to: to?.replace(/^ /, "+"), from: from?.replace(/^ /, "+") };
      const filter = { ...rest, ...addresses, before: cursor } as MessageFilter;
      return paged(c, outbox.list(filter), limit, ({ key }) => key);
    })
    .post("/", async (c) => {
      const fields = await readBody(c, SCHEMAS.NewMessage);
      requireProvider();
      const message = await outbox.send(fields as unknown as MessageToSend);
      return c.json(message, message.earlier ? 200 : 201);
    })
    .post("/:key/cancel", async (c) => {
      const message = await outbox.cancel(c.req.param("key"));
      return message.state === "cancelled"
        ? c.json(message)
        : refuse(409, `${tooLateToCancel(message)}.`);
    })
    .post("/:key/resend", async (c) => {
      const { from } = await c.req.text() ? await readBody(c, SCHEMAS.Resend) : {};
      requireProvider();
      return c.json(
        await outbox.resend(c.req.param("key"), { from: from as string | undefined ?? undefined }),
      );
    })
    .get("/:key{.+}", async (c) => {
      const message = await outbox.get(c.req.param("key"));
      if (message) return c.json(message);
      // A key may have slashes, so this route also gets the wrong method for those two.
      if (!/^\/api\/messages\/[^/]+\/(cancel|resend)$/.test(c.req.path)) {
        refuse(404, "No message has this key.");
      }
      c.header("allow", "POST");
      return refuse(405, "This address takes only POST.");
    })
    .patch("/:key{.+}", async (c) => {
      const changes = await readBody(c, SCHEMAS.Changes) as MessageChanges;
      return c.json(await outbox.update(c.req.param("key"), changes));
    });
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
      await optOuts[c.req.method === "PUT" ? "add" : "remove"](c.req.param("address"), {
        note: "through the API",
      });
      return c.body(null, 204);
    });
}

async function paged<T>(
  c: Context,
  source: AsyncIterable<T> | Iterable<T>,
  limit: string | undefined,
  cursor: (item: T) => string,
): Promise<Response> {
  const { items, more } = await firstOf(source, checkedLimit(limit));
  return c.json({ items, next: more ? cursor(items.at(-1)!) : null });
}

function checkedLimit(text: string | undefined): number {
  const limit = Number(text ?? PAGE_SIZE);
  if (Number.isInteger(limit) && limit >= 1 && limit <= MAX_LIMIT) return limit;
  return refuse(422, `limit must be a whole number from 1 to ${MAX_LIMIT}`);
}

/**
 * Reads a body that has the fields of a schema. A misspelt `sendAt` would send at once, so an
 * unknown field is refused.
 */
async function readBody(
  c: Context,
  { properties }: { properties: Record<string, { type: string | string[] }> },
): Promise<Record<string, unknown>> {
  const body: unknown = await c.req.json().catch(() => undefined);
  if (typeof body !== "object" || !body || Array.isArray(body)) {
    refuse(400, "The body must be a JSON object.");
  }
  const fields = Object.entries(body).filter(([name, value]) => {
    if (!Object.hasOwn(properties, name)) {
      return value === null
        ? false
        : refuse(422, `${name} is not one of ${Object.keys(properties).join(", ")}`);
    }
    const types = [properties[name]!.type].flat();
    if (value === null) return types.includes("null");
    return types.includes(Array.isArray(value) ? "array" : typeof value) ||
      refuse(422, `${name} must be of the type ${types[0]}`);
  });
  return Object.fromEntries(fields);
}
