import { ERROR_CODES } from "../errors.ts";
import {
  COUNT,
  DELIVERIES,
  KINDS,
  listOf,
  objectOf,
  oneOf,
  SCHEMAS,
  STATES,
  TEXT,
  TIME,
} from "./schemas.ts";

/** The most items in a page. */
export const MAX_LIMIT = 500;

type Name = keyof typeof SCHEMAS;

const ref = (name: Name): object => ({ $ref: `#/components/schemas/${name}` });
const json = (schema: object): object => ({ "application/json": { schema } });
const reply = (description: string, schema: object): object => ({
  description,
  content: json(schema),
});
const body = (name: Name, required = true): object => ({
  requestBody: { required, content: json(ref(name)) },
});
const query = (name: string, schema: object = TEXT): object => ({ name, in: "query", schema });
const path = (name: string): object => ({ name, in: "path", required: true, schema: TEXT });

const LIMIT = query("limit", { ...COUNT, minimum: 1, maximum: MAX_LIMIT });
const PERIOD = [query("since", TIME), query("until", TIME)];
const KEY = [
  path("key"),
  { ...query("key"), description: "The key, if the path has - in its place" },
];
const RECORD = { 200: reply("The record", ref("Message")) };
const DONE = { 204: { description: "Done" } };

function operation(
  operationId: string,
  summary: string,
  parameters: object[],
  responses: object,
  more?: object,
): object {
  const refusal = reply(Object.keys(ERROR_CODES).join(", "), ref("Error"));
  return {
    operationId,
    summary,
    parameters,
    responses: { ...responses, default: refusal },
    ...more,
  };
}

function listing(operationId: string, summary: string, item: Name, parameters: object[]): object {
  const page = objectOf({
    items: listOf(ref(item)),
    next: { type: ["string", "null"], description: "The next page's cursor" },
  });
  return operation(operationId, summary, [...parameters, LIMIT, query("cursor")], {
    200: reply("A page", page),
  });
}

/** The API's description. */
export const OPENAPI = {
  openapi: "3.1.0",
  info: { title: "The messaging console's API", version: "1" },
  security: [{ token: [] }],
  paths: {
    "/api/stats": {
      get: operation("getStats", "Count the messages", [query("queue"), ...PERIOD], {
        200: reply("The counts", ref("Stats")),
      }),
    },
    "/api/messages": {
      get: listing("listMessages", "List the messages, newest first", "Message", [
        ...["key", "to", "from", "queue", "broadcast", "messageId"].map((name) => query(name)),
        query("state", oneOf(STATES)),
        query("delivery", oneOf([...DELIVERIES, "none"])),
        ...PERIOD,
      ]),
      post: operation("sendMessage", "Send a message, at most once for each key", [], {
        200: reply("The key was used before, and nothing was sent", ref("Message")),
        201: reply("The record, whose state says whether it was sent", ref("Message")),
      }, body("NewMessage")),
    },
    "/api/messages/{key}": {
      get: operation("getMessage", "Read a message", KEY, RECORD),
      patch: operation("updateMessage", "Change a pending message", KEY, RECORD, body("Changes")),
    },
    "/api/messages/{key}/cancel": {
      post: operation("cancelMessage", "Withdraw a pending message", KEY, RECORD),
    },
    "/api/messages/{key}/resend": {
      post: operation(
        "resendMessage",
        "Send a message again. An unknown one may then arrive twice",
        KEY,
        RECORD,
        body("Resend", false),
      ),
    },
    "/api/events": {
      get: operation("pollEvents", "Poll for events, oldest first", [
        query("after"),
        query("kind", oneOf(KINDS)),
        LIMIT,
      ], {
        200: reply(
          "The events, and what to give as after in the next poll",
          objectOf({
            items: listOf(ref("Event")),
            next: TEXT,
            gap: {
              type: "boolean",
              description: "Whether events that came after the cursor have been deleted",
            },
          }),
        ),
        410: reply("stale_cursor: the inbox was restored, so poll without after", ref("Error")),
      }),
    },
    "/api/conversations/{address}": {
      get: listing("listConversation", "List a person's messages, newest first", "Entry", [
        path("address"),
        query("queue"),
      ]),
    },
    "/api/broadcasts": {
      get: listing("listBroadcasts", "List the broadcasts, newest first", "Broadcast", []),
    },
    "/api/broadcasts/{id}/cancel": {
      post: operation("cancelBroadcast", "Stop a broadcast, and withdraw the rest", [path("id")], {
        200: reply("The broadcast, with how many messages this has cancelled", ref("Broadcast")),
      }),
    },
    "/api/opt-outs": { get: listing("listOptOuts", "List the opt-outs", "OptOut", []) },
    "/api/opt-outs/{address}": {
      get: operation("getOptOut", "Look an opt-out up", [path("address")], {
        200: reply("They have opted out", ref("OptOut")),
      }),
      put: operation("addOptOut", "Opt a person out", [path("address")], DONE, body("Note", false)),
      delete: operation(
        "removeOptOut",
        "Opt a person in again",
        [path("address")],
        DONE,
        body("Note", false),
      ),
    },
  },
  components: { securitySchemes: { token: { type: "http", scheme: "bearer" } }, schemas: SCHEMAS },
};
