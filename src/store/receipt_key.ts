import { check } from "../core/validate.ts";
import type { WebhookEvent } from "../model/events.ts";
import { toKey } from "./database.ts";

// Providers' ids are random, so an index on them costs a page write for each event, and more as its
// entries grow. Hence one short key serves both to drop redeliveries and to find a message's
// history. Tabs and line breaks can mark its parts, because `toKey` has escaped those in the parts
// themselves.

/** The unique key of an event's receipt. It starts with the message's id. */
export async function receiptKey(event: WebhookEvent): Promise<string> {
  const parts = [event.kind === "other" ? "" : event.messageId, event.provider, event.key] as const;
  check(
    parts.every((part) => typeof part === "string") && event.key,
    "An event needs a provider, a key and, unless its kind is other, a messageId",
  );
  const subject = await toKey(parts[0]);
  const provider = await toKey(parts[1]);
  const key = await toKey(parts[2]);
  // Most keys repeat both, and a mark in their place loses nothing.
  return `${subject}\t${provider}\t${key.replace(provider, "\r").replace(subject, "\n")}`;
}

/** The bounds, lower included, between which the keys of one message's receipts sort. */
export async function receiptRange(messageId: string): Promise<[string, string]> {
  const subject = await toKey(messageId);
  return [`${subject}\t`, `${subject}\n`];
}
