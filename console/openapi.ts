/** The most items in a page. */
export const MAX_LIMIT = 500;
/** What the sender did. */
export const STATES = ["pending", "sending", "sent", "failed", "unknown", "skipped", "cancelled"];
/** What the network reported. */
export const DELIVERIES = ["queued", "sent", "failed", "delivered", "read", "unknown"];

const text = { type: "string" };
const time = { type: "string", format: "date-time" };
const count = { type: "integer" };
const ref = (name: string): object => ({ $ref: `#/components/schemas/${name}` });
const list = (items: object): object => ({ type: "array", items });
const map = (values: object): object => ({ type: "object", additionalProperties: values });
const json = (schema: object): object => ({ "application/json": { schema } });
const reply = (description: string, schema: object): object => ({
  description,
  content: json(schema),
});
const query = (name: string, schema: object = text): object => ({ name, in: "query", schema });
const path = (name: string): object => ({ name, in: "path", required: true, schema: text });

function object<R extends object, O extends object>(
  required: R,
  optional?: O,
): { type: "object"; required: string[]; properties: R } {
  return {
    type: "object",
    required: Object.keys(required),
    properties: { ...required, ...optional },
  };
}

function operation(
  summary: string,
  parameters: object[],
  responses: object,
  more?: object,
): object {
  const refusal = reply("400, 401, 403, 404, 409, 413, 422, 429 or 5xx", object({ message: text }));
  return { summary, parameters, responses: { ...responses, default: refusal }, ...more };
}

function listing(summary: string, item: string, parameters: object[]): object {
  const page = object({
    items: list(ref(item)),
    next: { type: ["string", "null"], description: "The next page's cursor" },
  });
  const limit = query("limit", { ...count, minimum: 1, maximum: MAX_LIMIT });
  return {
    get: operation(summary, [...parameters, limit, query("cursor")], {
      200: reply("A page", page),
    }),
  };
}

const counts = { total: count, states: map(count), deliveries: map(count) };

/** The API's description. */
export const OPENAPI = {
  openapi: "3.1.0",
  info: { title: "The messaging console's API", version: "1" },
  security: [{ token: [] }],
  paths: {
    "/api/stats": {
      get: operation("Count the messages", [query("since", time)], {
        200: reply("The counts", ref("Stats")),
      }),
    },
    "/api/messages": {
      ...listing("List the messages, newest first", "Message", [
        ...["to", "broadcast", "messageId"].map((name) => query(name)),
        query("state", { enum: STATES }),
        query("delivery", { enum: [...DELIVERIES, "none"] }),
      ]),
      post: operation("Send a message, at most once for each key", [], {
        200: reply("The key was used before, and nothing was sent", ref("Message")),
        201: reply("The record, whose state says whether it was sent", ref("Message")),
      }, { requestBody: { required: true, content: json(ref("NewMessage")) } }),
    },
    "/api/messages/{key}": {
      get: operation("Read a message", [path("key")], { 200: reply("The record", ref("Message")) }),
    },
    "/api/conversations/{address}": listing("List a person's messages, newest first", "Entry", [
      path("address"),
    ]),
    "/api/opt-outs": listing("List the opt-outs", "OptOut", []),
    "/api/opt-outs/{address}": {
      put: operation("Opt a person out", [path("address")], { 204: { description: "Done" } }),
      delete: operation("Opt a person in again", [path("address")], {
        204: { description: "Done" },
      }),
    },
  },
  components: {
    securitySchemes: { token: { type: "http", scheme: "bearer" } },
    schemas: {
      NewMessage: object({ key: text, to: text }, {
        content: { ...text, description: "Required, unless there is media" },
        mediaUrls: list(text),
        sensitive: { type: "boolean" },
        channel: { enum: ["sms", "whatsapp"] },
        from: text,
        sendAt: time,
        expiresAt: time,
      }),
      Message: object({
        key: text,
        to: text,
        from: text,
        content: text,
        state: { enum: STATES },
        createdAt: time,
        attempts: list(
          object({ at: time, provider: text, from: text, state: { enum: STATES } }, {
            reason: text,
            messageId: text,
          }),
        ),
      }, {
        delivery: { enum: DELIVERIES },
        reason: text,
        failureCode: text,
        fault: { enum: ["message", "recipient", "sender", "account"] },
        failureCause: text,
        channel: text,
        sensitive: { type: "boolean" },
        mediaUrls: list(text),
        provider: text,
        messageId: text,
        broadcast: text,
        reportedAt: time,
        sendAt: time,
        expiresAt: time,
        queue: text,
        earlier: { type: "boolean" },
        differs: { type: "boolean" },
      }),
      Entry: object({ direction: { enum: ["in", "out"] }, at: time, key: text, from: text }, {
        to: text,
        content: text,
      }),
      OptOut: object({ address: text, since: time, source: text }),
      Stats: object({
        ...counts,
        providers: map(object(counts)),
        reasons: list(object({ reason: text, count })),
      }),
    },
  },
};
