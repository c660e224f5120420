import { check } from "../../core/validate.ts";
import type { WebhookEvent } from "../../model/events.ts";
import { toKey } from "../database.ts";

// A receipt is the row that shows that the inbox has had an event. Its key serves two purposes: it
// drops redeliveries, and its start finds a message's history. A second index would cost a page
// write for each event, since providers' ids are random. Tabs and line breaks can separate the
// parts of the key, because `toKey` has escaped any in the parts themselves.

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
  // Most events' keys contain the provider and the message's id. One character stands in for each,
  // which keeps the index small.
  return `${subject}\t${provider}\t${key.replace(provider, "\r").replace(subject, "\n")}`;
}

/** The bounds, lower included, between which the keys of one message's receipts sort. */
export async function receiptRange(messageId: string): Promise<[string, string]> {
  const subject = await toKey(messageId);
  return [`${subject}\t`, `${subject}\n`];
}
