import type { MessagingClient } from "../client/messaging_client.ts";
import type { Inbox } from "../inbox/inbox.ts";
import type { DeliveryStatus, Provider } from "../model/events.ts";
import type { SendingHours } from "../model/hours.ts";
import type { MessageTemplate } from "../model/message.ts";
import type { Outbox } from "../outbox/outbox.ts";
import type { Sender } from "../providers/shared/sender.ts";

/** Someone to write to. Any further fields of theirs can fill the template. A contact is one. */
export interface Recipient {
  /** An international number in any form that `toE164` takes. */
  phone: string;
  /** Also names the contact that the Messaging API creates for a new number. */
  name?: string;
}

/** Options for `broadcast`. */
export interface BroadcastOptions<R extends Recipient = Recipient> {
  /** A `MessagingClient` or a provider's client. A dry run needs one only to check lengths. */
  client?: MessagingClient | Sender;
  /** Holds the opt-outs, the broadcast's progress and the delivery statuses. */
  inbox: Inbox;
  /** The sender. */
  from: string;
  /**
   * The text. `{name}` takes the recipient's field of that name; `{{` and `}}` are plain braces.
   */
  content?: string;
  /**
   * The URLs of files to attach. They take fields as the text does, and are part of what identifies
   * the broadcast. A field's value is escaped, unless it starts the URL.
   */
  mediaUrls?: readonly string[];
  /** How the messages travel. The default is the provider's first channel. */
  channel?: "sms" | "whatsapp";
  /** An approved WhatsApp template, in place of `content`. Its parameters take fields likewise. */
  template?: MessageTemplate;
  /**
   * Numbers, or objects with a `phone`. A list is stored whole before the first request. An async
   * source is stored as it comes, 1,000 at a time, while the earlier rows are being sent.
   */
  recipients: Iterable<string | R> | AsyncIterable<string | R>;
  /**
   * Runs with the same `from`, `content` and `label` are one broadcast, in which no number is
   * written to twice. Give a new label, such as the date, to send the same text again on purpose.
   */
  label?: string;
  /** A field, such as an appointment's id, that tells several rows with one number apart. */
  keyField?: string;
  /**
   * Stores the messages for `outbox.work` to send at this time: a `Date`, or ISO 8601 with a zone.
   */
  sendAt?: string | Date;
  /** Sends only within these hours. Outside them, the messages are stored for `outbox.work`. */
  hours?: SendingHours;
  /**
   * Reports without sending or recording anything. Use it to preview, and to check on deliveries.
   */
  dryRun?: boolean;
  /** Sends again to those whom the provider refused in an earlier run. */
  retryFailed?: boolean;
  /** Sends again where the delivery failed, unless the number is invalid for good. */
  retryUndelivered?: boolean;
  /** Sends again to those whose outcome is unknown. They may then get the message twice. */
  resendUnknown?: boolean;
  /**
   * The most requests to start in a second.
   * @default 30
   */
  requestsPerSecond?: number;
  /**
   * The most requests in flight.
   * @default 4
   */
  concurrency?: number;
  /**
   * The most recipients of one text in a request. A crash leaves whole requests unknown, so a
   * smaller batch is slower but leaves less in doubt.
   * @default the provider's limit
   */
  batchSize?: number;
  /** Stops the run. Requests in flight finish and are recorded; then it rejects with the reason. */
  signal?: AbortSignal;
  /**
   * Called once for each recipient, as soon as their state is known. An error from it is ignored.
   */
  onProgress?: (recipient: RecipientReport) => void;
  /** Told when the run waits before it tries again, and why. An error from it is ignored. */
  onPause?: (pause: { durationMs: number; error: unknown }) => void;
}

/** Options for a `broadcast` that sends through an outbox, with its queue, fallbacks and pace. */
export interface OutboxBroadcastOptions<R extends Recipient = Recipient>
  extends Omit<BroadcastOptions<R>, "inbox" | "client" | "from" | "requestsPerSecond"> {
  /** The outbox. Its `from` and `hours` apply unless the broadcast has its own. */
  outbox: Outbox;
  /** The sender, in place of the outbox's. */
  from?: string;
}

/** The options that both forms share. */
export type CommonOptions = Omit<OutboxBroadcastOptions, "outbox">;

/**
 * - `sent`: the provider accepted it.
 * - `failed`: it certainly did not go. `retryFailed` tries again.
 * - `unknown`: it may have gone. Only `resendUnknown` sends it again.
 * - `skipped`: a duplicate, opted out, or cancelled.
 * - `invalid`: a bad number, no value for the template, or a text over the provider's limit.
 * - `pending`: still to send. It waits for its time, its sender was refused, or this is a dry run.
 * - `sending`: only in a dry run; in another run's hands.
 */
export type RecipientState =
  | "sent"
  | "failed"
  | "unknown"
  | "skipped"
  | "invalid"
  | "pending"
  | "sending";

/** What became of one recipient. */
export interface RecipientReport {
  /** Their place in `recipients`, from 1. */
  row: number;
  /** Their number in E.164 form or, if it is invalid, as it was given. */
  to: string;
  /** The text for them. If another run sent it, this is the text that it sent. */
  content: string;
  /** The URLs of their files. */
  mediaUrls?: readonly string[];
  /** Where they stand. */
  state: RecipientState;
  /** Why they are failed, unknown, skipped or invalid, why the sender was refused for them, or why the delivery failed. */
  reason?: string;
  /** `true` when another run, and not this one, brought them to this state. */
  earlier?: boolean;
  /** The provider that took the message. */
  provider?: Provider;
  /** The id that its status events carry. */
  messageId?: string;
  /** The message's status in the inbox, once an event has come. */
  delivery?: DeliveryStatus;
  /** When a message that waits is due. */
  sendAt?: string;
  /**
   * `true` when this row's text was not sent, because its number has a different one in this
   * broadcast. `keyField` or a new `label` sends it.
   */
  differs?: boolean;
}

/** The result of a run. */
export interface BroadcastReport {
  /** What `outbox.list({ broadcast })` takes. Every run gives it. */
  id?: string;
  /** Whether this broadcast has had another run, which this one continued. */
  resumed: boolean;
  /** When the broadcast's first run began. Absent in a dry run of one that has had none. */
  startedAt?: string;
  /** How many recipients are in each state. */
  counts: Record<RecipientState, number>;
  /** How many more messages the outbox's `total` limit allows now, if it has one. */
  allowance?: number;
  /** Every recipient, in the order given. */
  recipients: RecipientReport[];
}
