// Reading and changing the one message that a caller names.

import { requireText } from "../../core/validate.ts";
import type { MessageRecord } from "../../model/message.ts";
import type { Database } from "../../store/database.ts";
import { applyTransition, type MessageChange } from "../../store/outbox/changes.ts";
import { findMessages } from "../../store/outbox/rows.ts";
import { MessageStateError } from "../errors.ts";

/** The message with this key, which must exist. */
export async function requireMessage(database: Database, key: string): Promise<MessageRecord> {
  const [message] = await findMessages(database.read, [requireText("key", key)]);
  if (message) return message;
  throw new MessageStateError("not_found", `No message has the key ${JSON.stringify(key)}`);
}

/** Applies a transition to one message, as it is at that moment. */
export async function changeMessage(
  database: Database,
  message: MessageRecord,
  transition: (stored: MessageRecord) => MessageRecord,
): Promise<MessageChange> {
  return (await applyTransition(database, [message], transition)).get(message.key)!;
}
