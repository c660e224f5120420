import { type Context, Hono } from "hono";
import type { MessageChanges, MessageFilter, MessageToSend } from "@messaging/sdk/outbox";
import { tooLateToCancel } from "../../app/text.ts";
import type { ConsoleContext } from "../context.ts";
import { refuse } from "../errors.ts";
import { readQuery } from "../query.ts";
import { paged, readBody } from "./bodies.ts";
import { SCHEMAS } from "./schemas.ts";

const FILTERS = [
  "to",
  "from",
  "queue",
  "state",
  "delivery",
  "broadcast",
  "messageId",
  "since",
  "until",
] as const;
/** A key may have slashes and line breaks. */
const ANY_KEY = "/:key{[^]+}";

/** The routes under `/api/messages`. */
export function messages({ outbox, provider }: ConsoleContext): Hono {
  const requireProvider = (): string =>
    provider ?? refuse(409, "Set SEND_PROVIDER for the console to send.");
  return new Hono()
    .get("/", async (c) => {
      const { key, cursor, limit, ...given } = readQuery(c, ...FILTERS, "key", "cursor", "limit");
      if (key !== undefined) {
        if (Object.keys(given).length) refuse(422, "key names one message, so it takes no filter");
        const message = await outbox.get(key);
        return c.json({ items: message ? [message] : [], next: null });
      }
      // In a query, a + that was not escaped arrives as a space.
      const [to, from] = [given.to, given.from].map((address) => address?.replace(/^ /, "+"));
      const filter = { ...given, to, from, before: cursor } as MessageFilter;
      return await paged(c, outbox.list(filter), limit, ({ key }) => key);
    })
    .post("/", async (c) => {
      const fields = await readBody(c, SCHEMAS.NewMessage);
      requireProvider();
      const message = await outbox.send(fields as unknown as MessageToSend);
      return c.json(message, message.earlier ? 200 : 201);
    })
    .post("/:key/cancel", async (c) => {
      const message = await outbox.cancel(keyOf(c));
      return message.state === "cancelled"
        ? c.json(message)
        : refuse(409, `${tooLateToCancel(message)}.`);
    })
    .post("/:key/resend", async (c) => {
      const hasBody = (await c.req.arrayBuffer()).byteLength > 0;
      const { from } = hasBody ? await readBody(c, SCHEMAS.Resend) : {};
      requireProvider();
      return c.json(await outbox.resend(keyOf(c), { from: from as string | undefined }));
    })
    .get(ANY_KEY, async (c) => {
      const message = await outbox.get(keyOf(c));
      if (message) return c.json(message);
      // This route also gets the wrong method for those two.
      if (!/^\/api\/messages\/[^/]+\/(cancel|resend)$/.test(c.req.path)) {
        refuse(404, "No message has this key.");
      }
      c.header("allow", "POST");
      return refuse(405, "This address takes only POST.");
    })
    .patch(ANY_KEY, async (c) => {
      const changes = await readBody(c, SCHEMAS.Changes) as MessageChanges;
      return c.json(await outbox.update(keyOf(c), changes));
    });
}

/** No path can hold the keys `.` and `..`, so `-` may stand in for a key that is in the query. */
function keyOf(c: Context): string {
  const inPath = c.req.param("key")!;
  return inPath === "-" && c.req.query("key") || inPath;
}
