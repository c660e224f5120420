import { type Context, Hono } from "hono";
import { HTTPException } from "hono/http-exception";
import type { ConversationEntry, MessageFilter, MessageToSend } from "@messaging/sdk/outbox";
import { firstOf, PAGE_SIZE, type Workspace } from "./context.ts";
import { MAX_LIMIT, OPENAPI } from "./openapi.ts";

const FIELDS = Object.keys(OPENAPI.components.schemas.NewMessage.properties);

/** The routes under `/api`. */
export function api({ inbox, outbox, provider }: Workspace): Hono {
  return new Hono()
    .get("/openapi.json", (c) => c.json(OPENAPI))
    .get("/stats", async (c) => c.json(await outbox.stats({ since: c.req.query("since") })))
    .get("/messages", (c) => {
      const { to, state, delivery, broadcast, messageId, cursor: before } = c.req.query();
      // In a query, a + that was not escaped arrives as a space.
      const filter = {
        to: to?.replace(/^ /, "+"),
        state,
        delivery,
        broadcast,
        messageId,
        before,
      } as MessageFilter;
      return paged(c, outbox.list(filter), ({ key }) => key);
    })
    .get("/messages/:key{.+}", async (c) => {
      const message = await outbox.get(c.req.param("key"));
      if (!message) throw new HTTPException(404, { message: "No message has this key." });
      return c.json(message);
    })
    .post("/messages", async (c) => {
      const wanted = await readMessage(c);
      if (!provider) {
        throw new HTTPException(409, { message: "Set SEND_PROVIDER for the console to send." });
      }
      const message = await outbox.send(wanted);
      return c.json(message, message.earlier ? 200 : 201);
    })
    .get(
      "/conversations/:address",
      (c) =>
        paged(
          c,
          after(outbox.conversation(c.req.param("address")), c.req.query("cursor")),
          cursorOf,
        ),
    )
    .get("/opt-outs", async (c) => {
      const found = await inbox.optOuts.list({
        after: c.req.query("cursor"),
        limit: limitOf(c) + 1,
      });
      return paged(c, found, ({ address }) => address);
    })
    .on(["PUT", "DELETE"], "/opt-outs/:address", async (c) => {
      await inbox.optOuts[c.req.method === "PUT" ? "add" : "remove"](c.req.param("address"), {
        note: "through the API",
      });
      return c.body(null, 204);
    });
}

/** Names an entry's place in its conversation. */
export function cursorOf({ direction, key }: ConversationEntry): string {
  return `${direction}:${key}`;
}

/** The entries that follow the one at `cursor`. */
export async function* after(
  entries: AsyncIterable<ConversationEntry>,
  cursor?: string,
): AsyncGenerator<ConversationEntry> {
  for await (const entry of entries) {
    if (cursor === undefined) yield entry;
    else if (cursorOf(entry) === cursor) cursor = undefined;
  }
}

async function paged<T>(
  c: Context,
  source: AsyncIterable<T> | Iterable<T>,
  cursor: (item: T) => string,
): Promise<Response> {
  const { items, more } = await firstOf(source, limitOf(c));
  return c.json({ items, next: more ? cursor(items.at(-1)!) : null });
}

function limitOf(c: Context): number {
  const limit = Number(c.req.query("limit") ?? PAGE_SIZE);
  if (Number.isInteger(limit) && limit >= 1 && limit <= MAX_LIMIT) return limit;
  throw new HTTPException(422, { message: `limit must be a whole number from 1 to ${MAX_LIMIT}` });
}

/** A misspelt `sendAt` would send at once, so an unknown field is refused. */
async function readMessage(c: Context): Promise<MessageToSend> {
  const body: unknown = await c.req.json().catch(() => undefined);
  if (typeof body !== "object" || !body || Array.isArray(body)) {
    throw new HTTPException(400, { message: "The body must be a JSON object." });
  }
  const fields = Object.entries(body).filter(([, value]) => value !== null);
  for (const [name, value] of fields) {
    // The outbox checks these two.
    if (
      name === "mediaUrls" || name === "sensitive" ||
      FIELDS.includes(name) && typeof value === "string"
    ) continue;
    const message = FIELDS.includes(name)
      ? `${name} must be a string`
      : `${name} is not one of ${FIELDS.join(", ")}`;
    throw new HTTPException(422, { message });
  }
  return Object.fromEntries(fields) as MessageToSend;
}
