// The shapes of the API's bodies, as JSON Schema. The routes check requests against them too.

import { DATABASE_DOWN, ERROR_CODES } from "../errors.ts";

/** What the sender did. */
export const STATES = ["pending", "sending", "sent", "failed", "unknown", "skipped", "cancelled"];
/** What the network reported. */
export const DELIVERIES = ["queued", "sent", "failed", "delivered", "read", "unknown"];
/** The kinds of event. */
export const KINDS = ["status", "inbound", "other"];

/** A schema. */
export type Schema = { type: string | string[] } & Record<string, unknown>;

/** Any text. */
export const TEXT: Schema = { type: "string" };
/** A moment, in ISO 8601. */
export const TIME: Schema = { type: "string", format: "date-time" };
/** A whole number. */
export const COUNT: Schema = { type: "integer" };
const FLAG: Schema = { type: "boolean" };

/** One of these texts. */
export function oneOf(values: readonly string[]): Schema {
  return { type: "string", enum: values };
}

/** A list. */
export function listOf(items: object): Schema {
  return { type: "array", items };
}

/** An object with fields that it must have, and fields that it may have. */
export function objectOf(
  required: Record<string, Schema>,
  optional: Record<string, Schema> = {},
): Schema & { properties: Record<string, Schema> } {
  return {
    type: "object",
    required: Object.keys(required),
    properties: { ...required, ...optional },
  };
}

function mapOf(values: Schema): Schema {
  return { type: "object", additionalProperties: values };
}

function removable(schema: Schema): Schema {
  return { ...schema, type: [schema.type, "null"].flat(), description: "null removes it" };
}

const HOURS = objectOf({ from: TEXT, to: TEXT, timeZone: TEXT });
const BODY = {
  content: TEXT,
  mediaUrls: listOf(TEXT),
  template: objectOf({ name: TEXT }, { language: TEXT, parameters: mapOf(TEXT) }),
};
const OWN_DATA = { collapseKey: TEXT, metadata: { type: "object" } };
const ATTEMPT = objectOf({ at: TIME, provider: TEXT, from: TEXT, state: oneOf(STATES) }, {
  reason: TEXT,
  messageId: TEXT,
});
const COUNTS = { total: COUNT, states: mapOf(COUNT), deliveries: mapOf(COUNT) };
const FAILURE = { failureCause: TEXT, fault: oneOf(["message", "recipient", "sender", "account"]) };
const INTENT = oneOf(["opt-out", "opt-in", "help"]);
const NUMBER: Schema = { type: "number" };

const MESSAGE = objectOf(
  {
    key: TEXT,
    to: TEXT,
    from: TEXT,
    content: TEXT,
    state: oneOf(STATES),
    createdAt: TIME,
    attempts: listOf(ATTEMPT),
  },
  {
    ...BODY,
    ...FAILURE,
    ...OWN_DATA,
    limit: oneOf(["countries", "perRecipient", "total"]),
    channel: TEXT,
    sensitive: FLAG,
    segments: COUNT,
    delivery: oneOf(DELIVERIES),
    reason: TEXT,
    failureCode: TEXT,
    provider: TEXT,
    messageId: TEXT,
    broadcast: TEXT,
    queue: TEXT,
    reportedAt: TIME,
    sendAt: TIME,
    expiresAt: TIME,
    hours: HOURS,
    earlier: FLAG,
    differs: FLAG,
  },
);
/** The fields of an inbound message, which other events share in part. */
const INBOUND = {
  provider: TEXT,
  messageId: TEXT,
  from: TEXT,
  to: TEXT,
  noCountryCode: FLAG,
  samePerson: listOf(TEXT),
  service: TEXT,
  channel: TEXT,
  content: TEXT,
  subject: TEXT,
  media: listOf(objectOf({ url: TEXT }, { contentType: TEXT })),
  location: objectOf({ latitude: NUMBER, longitude: NUMBER }, { label: TEXT }),
  button: objectOf({}, { text: TEXT, payload: TEXT }),
  replyTo: TEXT,
  intent: INTENT,
  providerIntent: INTENT,
  answered: FLAG,
  occurredAt: TIME,
  recovered: FLAG,
  bodyAuthenticated: FLAG,
};

/** The schemas that the API's description refers to by name. */
export const SCHEMAS = {
  NewMessage: objectOf({ key: TEXT, to: TEXT }, {
    ...BODY,
    from: TEXT,
    channel: oneOf(["sms", "whatsapp"]),
    sensitive: FLAG,
    sendAt: TIME,
    expiresAt: TIME,
    hours: HOURS,
    ...OWN_DATA,
  }),
  Changes: objectOf({}, {
    ...BODY,
    from: TEXT,
    sendAt: removable(TIME),
    expiresAt: removable(TIME),
    hours: removable(HOURS),
  }),
  Resend: objectOf({}, { from: TEXT }),
  Note: objectOf({}, { note: TEXT }),
  Message: MESSAGE,
  Entry: objectOf({ direction: oneOf(["in", "out"]), at: TIME, key: TEXT, from: TEXT }, {
    ...MESSAGE.properties,
    ...INBOUND,
  }),
  Event: objectOf({ id: COUNT, receivedAt: TIME, kind: oneOf(KINDS), provider: TEXT, key: TEXT }, {
    ...INBOUND,
    ...FAILURE,
    messageKey: TEXT,
    status: oneOf(DELIVERIES),
    providerStatus: TEXT,
    failureReason: TEXT,
    tollFreeCause: TEXT,
    reference: TEXT,
    type: TEXT,
    consent: objectOf({ address: TEXT, intent: INTENT }),
    raw: { type: ["object", "array", "string", "number", "boolean", "null"] },
  }),
  Broadcast: objectOf(
    {
      id: TEXT,
      content: TEXT,
      startedAt: TIME,
      state: oneOf(["running", "scheduled", "stopped", "cancelled", "done"]),
      ...COUNTS,
    },
    { from: TEXT, label: TEXT, cancelled: COUNT, cancelledBy: TEXT },
  ),
  OptOut: objectOf({ address: TEXT, since: TIME, source: TEXT }, { senders: listOf(TEXT) }),
  Stats: objectOf(
    {
      ...COUNTS,
      segments: COUNT,
      providers: mapOf(objectOf({ ...COUNTS, segments: COUNT })),
      reasons: listOf(objectOf({ reason: TEXT, count: COUNT })),
    },
    { limited: mapOf(COUNT) },
  ),
  Error: objectOf({ code: oneOf([...Object.values(ERROR_CODES), DATABASE_DOWN]), message: TEXT }),
};
