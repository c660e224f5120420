// Checks a new message and stores it under its key. A repeat of that key gets the first record.

import { fieldsOf } from "../../core/json.ts";
import { refuseMisspelt } from "../../core/misspelling.ts";
import { check, requireAtMost, requireText } from "../../core/validate.ts";
import { typedAddress } from "../../model/address.ts";
import { checkedHours } from "../../model/hours.ts";
import {
  earliestDue,
  LEASE_MS,
  type MessageFields,
  type MessageRecord,
} from "../../model/message.ts";
import { create } from "../../model/transitions.ts";
import type { Database, Query } from "../../store/database.ts";
import { storeIfNew } from "../../store/outbox/changes.ts";
import { cancelSuperseded } from "../../store/outbox/collapse.ts";
import { findMessages } from "../../store/outbox/rows.ts";
import { addressesOf, personKey } from "../../store/people.ts";
import { toResult } from "../reading/views.ts";
import { type CallResult, sendNow } from "../sending/call.ts";
import { primaryRoute, type SendPath, takeOver } from "../sending/routes.ts";
import type { EnqueueOptions, MessageToSend, OutboxMessage, OutboxOptions } from "../types.ts";
import {
  checkedBody,
  checkedChannel,
  checkedScheduleTime,
  checkExpiry,
  MESSAGE_OPTIONS,
  requireKey,
} from "./input.ts";
import { checkedMetadata } from "./metadata.ts";

const MAX_COLLAPSE_KEY_LENGTH = 255;

/** The outbox's options that stand in for a message's own. */
export type Defaults = Pick<OutboxOptions, "from" | "hours">;

/** Stores a message and, if it is due, sends it. */
export async function sendMessage(
  path: SendPath,
  defaults: Defaults,
  message: MessageToSend,
  trace: string | undefined,
): Promise<OutboxMessage> {
  const { fields, stored } = await checkedMessage(path, defaults, message);
  // The caller sends it, and a worker takes over only if that has not happened in time.
  const draft = stored ?? create({ ...fields, trace }, Date.now() + LEASE_MS);
  const trySend = (people: readonly string[]): Promise<CallResult> =>
    sendNow(
      path,
      draft,
      (current) =>
        people.includes(current.person) ? takeOver(path, current, fields.from) : undefined,
    );
  let result = await trySend([fields.person]);
  // The key is stored for another address. That is a repeat only if both belong to one person.
  if (result.message.person !== fields.person) {
    const people = await addressesOf(path.database.read, fields.person);
    check(
      people.includes(result.message.person),
      "This key belongs to a message to another recipient",
    );
    result = await trySend(people);
  }
  return toResult(result, fields);
}

/** Stores a message for a worker. */
export async function enqueueMessage(
  path: SendPath,
  defaults: Defaults,
  message: MessageToSend,
  options: EnqueueOptions,
  trace: string | undefined,
): Promise<OutboxMessage> {
  const joined = await joinTransaction(path.database, options);
  const { fields, stored } = await checkedMessage(path, defaults, message, joined);
  const store = async (query: Query): Promise<OutboxMessage> => {
    const due = create({ ...fields, trace }, earliestDue(fields, Date.now()));
    const { before, after } = await storeIfNew(query, stored ?? due);
    if (!before) await cancelSuperseded(query, after);
    const people = after.person === fields.person
      ? [after.person]
      : await addressesOf(query, fields.person);
    check(people.includes(after.person), "This key belongs to a message to another recipient");
    return toResult({ message: after, created: !before }, fields);
  };
  return await (joined ? store(joined) : path.database.transaction(store));
}

/**
 * Checks a message. A repeat of a key must return the first record even if its own text is invalid,
 * so in that case the stored message is returned as `stored`.
 */
async function checkedMessage(
  path: SendPath,
  defaults: Defaults,
  message: MessageToSend,
  read = path.database.read,
): Promise<{ fields: MessageFields; stored?: MessageRecord }> {
  const { client, provider: via } = primaryRoute(path);
  const key = requireKey(message?.key);
  refuseMisspelt(message, {
    ...MESSAGE_OPTIONS,
    sensitive: ["secret"],
    collapseKey: ["collapseId"],
  });
  check(
    fieldsOf(message).transaction === undefined,
    "transaction is an option of enqueue, in its second argument",
  );
  check([undefined, true, false].includes(message.sensitive), "sensitive must be true or false");
  const to = typedAddress("to", message.to);
  check(/^\+|[:.]/.test(to), "to must be a number with its country code, such as +12025550101");
  const from = requireText("from", message.from ?? defaults.from);
  const fields = {
    key,
    to,
    person: await personKey(to),
    from,
    channel: checkedChannel({ channel: message.channel, to, from }, client),
    via,
    queue: path.queue,
    limits: path.limits,
    sensitive: message.sensitive || undefined,
    sendAt: checkedScheduleTime("sendAt", message.sendAt),
    expiresAt: checkedScheduleTime("expiresAt", message.expiresAt),
    hours: message.hours === null ? undefined : checkedHours(message.hours) ?? defaults.hours,
    collapseKey: checkedCollapseKey(message.collapseKey),
  };
  try {
    checkExpiry(fields);
    client.profile.checkSender?.(from);
    const body = checkedBody({ ...message, to, channel: fields.channel }, client);
    return { fields: { ...fields, body, metadata: checkedMetadata(message.metadata) } };
  } catch (error) {
    const [stored] = await findMessages(read, [key]);
    if (!stored) throw error;
    return { fields: { ...fields, body: { content: message.content ?? "" } }, stored };
  }
}

function checkedCollapseKey(value: string | undefined): string | undefined {
  if (value !== undefined) requireAtMost("collapseKey", value, MAX_COLLAPSE_KEY_LENGTH);
  return value;
}

/**
 * Checks the second argument of `enqueue`, and joins the caller's transaction. Anything but
 * `{ transaction }` is refused: a transaction that was passed on its own would be ignored, and a
 * rollback would then not withdraw the message.
 */
async function joinTransaction(
  database: Database,
  options: EnqueueOptions,
): Promise<Query | undefined> {
  const [other] = Object.keys(options).filter((name) => name !== "transaction");
  check(
    !other && Object.getPrototypeOf(options) === Object.prototype,
    "The second argument of enqueue must be { transaction }",
  );
  if (options.transaction === undefined) return undefined;
  check(database.join, "This store cannot share a transaction of yours");
  return await database.join(options.transaction);
}
