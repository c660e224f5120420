import type { MessagingClient } from "../client/messaging_client.ts";
import type {
  DeliveryStatus,
  FailureCause,
  FailureFault,
  InboundEvent,
  Provider,
} from "../model/events.ts";
import type { SendingHours } from "../model/hours.ts";
import type { SendLimits } from "../model/limits.ts";
import type { MessageState, MessageTemplate } from "../model/message.ts";
import type { Sender } from "../providers/shared/sender.ts";

/** Options for `Outbox`. */
export interface OutboxOptions {
  /** A `MessagingClient`, a provider's client, or your own `Sender`. With none, it only reads. */
  client?: MessagingClient | Sender;
  /** The sender of messages that name none: one of your numbers, a short code or a name. */
  from?: string;
  /**
   * Keeps this outbox's messages apart: a worker takes only those of its own queue. Give each
   * account of one provider its own. Keys and opt-outs are shared by all queues.
   */
  queue?: string;
  /**
   * Tried in order when a message certainly did not go out, and its recipient was not the reason.
   * One without a `from` keeps the message's.
   */
  fallbacks?: ReadonlyArray<{ client: MessagingClient | Sender; from?: string }>;
  /**
   * The most requests that this outbox starts in a second.
   * @default Infinity
   */
  requestsPerSecond?: number;
  /** The hours of messages that name none. Replies keep no hours. */
  hours?: SendingHours;
  /**
   * How many replies one person can get in a stretch of time. Further ones are skipped, which ends
   * a loop with an auto-responder.
   * @default { count: 5, windowMs: 300_000 }
   */
  replyLimit?: { count: number; windowMs: number };
  /**
   * Caps whom it sends to, and how often. A message over a limit is `skipped`. The messages that it
   * stores keep these limits, whoever sends them.
   */
  limits?: SendLimits;
  /**
   * Which opt-outs bar the messages that this outbox sends. With `"all"`, a STOP to any of your
   * senders does. With `"sender"`, only a STOP to the message's sender or to the fallback that would
   * carry it does, and an opt-out that names no sender. That suits login codes beside marketing.
   * @default "all"
   */
  optOutScope?: "all" | "sender";
  /**
   * Whether the provider of `client` answers STOP and HELP itself on your account, which its
   * webhooks may not tell. `reply` then gives no second answer.
   * @default what the event's `answered` says, which assumes the provider's usual set-up
   */
  providerAnswersKeywords?: boolean;
}

/** A message to send. It needs `content`, `mediaUrls` or both, or else `template`. */
export interface MessageToSend {
  /**
   * Names the message, in up to 255 characters, such as `"reminder:42"`. A key is sent at most
   * once, so build it from what the message is for, and not from the time or a random number.
   */
  key: string;
  /** A number with its country code, in any form that `toE164` takes, or a WhatsApp user id. */
  to: string;
  /** The text, sent exactly as it is. */
  content?: string;
  /**
   * The URLs of files to attach. The provider fetches them, and a client that cannot is refused.
   */
  mediaUrls?: readonly string[];
  /**
   * How it travels. A WhatsApp user id, or `whatsapp:` before an address, implies WhatsApp.
   * @default the provider's first channel
   */
  channel?: "sms" | "whatsapp";
  /** An approved WhatsApp template, in place of `content`. */
  template?: MessageTemplate;
  /** The sender, in place of the outbox's. */
  from?: string;
  /** It waits for `work` until this time: a `Date`, or ISO 8601 with a zone. */
  sendAt?: string | Date;
  /** If it has not been sent by this time, it is skipped. A provider that can is told so too. */
  expiresAt?: string | Date;
  /** It waits for these hours, in place of the outbox's. With `null`, it keeps to none. */
  hours?: SendingHours | null;
  /**
   * Cancels the older messages to this person, in this queue, that have the same value and have not
   * gone out. With `"login"`, for example, a dead code never arrives after the good one.
   */
  collapseKey?: string;
  /**
   * Data of your own to keep on the record: plain JSON, of up to 4 KB. No provider sees it. Pruning
   * and `forget` erase it.
   */
  metadata?: Readonly<Record<string, unknown>>;
  /**
   * For a text such as a login code. No record or error shows it, and it is erased as soon as the
   * message is neither waiting nor being sent, so it cannot be resent.
   */
  sensitive?: boolean;
}

/**
 * A transaction of yours, on the inbox's database. A pool or a library's root handle is not one,
 * since a rollback would not withdraw the message.
 */
export type CallerTransaction =
  /** A client of `pg`, or the manager or query runner of a transaction in TypeORM. */
  | {
    query(text: string, values?: unknown[]): Promise<unknown>;
    totalCount?: never;
    createQueryRunner?: never;
  }
  /** A connection to SQLite, such as a `DatabaseSync` of `node:sqlite`. */
  | { prepare(text: string): unknown }
  /** Drizzle's `tx`. */
  | { selectDistinct: unknown; rollback(): unknown }
  /** Kysely's `trx`. */
  | { executeQuery: unknown; isTransaction: true }
  /** Prisma's `tx`. */
  | { $queryRawUnsafe: unknown; $connect?: never }
  /** The `tx` of postgres.js, or a connection that it has reserved. */
  | { unsafe: unknown } & ({ savepoint: unknown } | { release: unknown })
  /** An adapter for any other library. Those of pg-boss fit. */
  | { executeSql(text: string, values?: unknown[]): Promise<{ rows: unknown[] }> };

/** Options for `outbox.enqueue`. */
export interface EnqueueOptions {
  /** The message commits or rolls back with this. Begin it, and end it, yourself. */
  transaction?: CallerTransaction;
}

/** What `outbox.update` changes. A field that is left out stays as it is. */
export interface MessageChanges
  extends Pick<MessageToSend, "content" | "mediaUrls" | "template" | "from"> {
  /** The new time, or `null` to send it as soon as possible. */
  sendAt?: string | Date | null;
  /** The new expiry, or `null` for none. */
  expiresAt?: string | Date | null;
  /** The new hours, or `null` for none. */
  hours?: SendingHours | null;
}

/** One request that was made for a message. */
export interface SendAttempt {
  /** When it began. */
  at: string;
  /** Where it went. */
  provider: Provider;
  /** The sender that it named. */
  from: string;
  /** How it ended. `pending` means that it certainly did not go out. */
  state: "sending" | "sent" | "failed" | "unknown" | "pending";
  /** Why it was not sent. */
  reason?: string;
  /** The id that its status events carry. */
  messageId?: string;
}

/** The record of a message. */
export interface OutboxMessage {
  /** The key that it was sent under. */
  key: string;
  /** The recipient. */
  to: string;
  /** The sender. */
  from: string;
  /** The text, or a template's name and values. It is empty once pruning has removed it. */
  content: string;
  /** `true` if its text is never shown. */
  sensitive?: boolean;
  /** How many segments it takes, if it is an SMS. Carriers bill each one. */
  segments?: number;
  /** The value by which a newer message replaces it. */
  collapseKey?: string;
  /** The data that you stored with it, until that is erased. */
  metadata?: Record<string, unknown>;
  /** The template, if it has one. */
  template?: MessageTemplate;
  /** The URLs of its files, until its text is erased. */
  mediaUrls?: readonly string[];
  /** The channel, if it named or implied one, such as `"whatsapp"`. */
  channel?: string;
  /** What the sender did. */
  state: MessageState;
  /** Why it is not `sent`, or why its delivery failed. */
  reason?: string;
  /** The provider's code for the failure, with which `reason` then starts. */
  failureCode?: string;
  /** Whose fault the failure is. */
  fault?: FailureFault;
  /** What the failure is down to, if the provider's code tells. */
  failureCause?: FailureCause;
  /** The limit that stopped it. After `resend`, also the limit that stopped only that call. */
  limit?: "countries" | "perRecipient" | "total";
  /** The provider that took it, refused it or may have taken it, or whose worker it waits for. */
  provider?: Provider;
  /** The id that its status events carry. */
  messageId?: string;
  /** What the network reported, once a report has come. */
  delivery?: DeliveryStatus;
  /** When the report behind `delivery` was stored. */
  reportedAt?: string;
  /** When it was stored. */
  createdAt: string;
  /** When a pending message is next due, or else the time that was asked for. */
  sendAt?: string;
  /** When it stops being worth sending. */
  expiresAt?: string;
  /** The hours that it keeps to. */
  hours?: SendingHours;
  /** The queue that it belongs to, if its outbox has one. */
  queue?: string;
  /** The id of the broadcast that it belongs to. */
  broadcast?: string;
  /** Its requests, oldest first. */
  attempts: SendAttempt[];
  /** `true` when an earlier call stored it, and this call did not send it. */
  earlier?: boolean;
  /** `true` when this call's text or `sendAt` is not the stored one. `update` changes those. */
  differs?: boolean;
}

/** Narrows `outbox.list`. */
export interface MessageFilter {
  /** Only those to this person, however the number is spelt. */
  to?: string;
  /** Only those in this state. */
  state?: MessageState;
  /** Only those with this delivery, or for `"none"` with no report. */
  delivery?: DeliveryStatus | "none";
  /** Only those of the broadcast with this id. */
  broadcast?: string;
  /** Only those to which the provider gave this id. */
  messageId?: string;
  /** Only those of this queue, or for `""` those with none. */
  queue?: string;
  /** Only those from this sender. */
  from?: string;
  /** Only those that were created from this time on. */
  since?: string | Date;
  /** Only those that were created before this time. */
  until?: string | Date;
  /** Starts after the message with this key, to fetch the next page. */
  before?: string;
}

/** A message in either direction. `at` is when it was sent or received. */
export type ConversationEntry =
  | { direction: "out"; at: string } & OutboxMessage
  | { direction: "in"; at: string } & Omit<InboundEvent, "kind" | "raw">;

/** How many messages there are. */
export interface MessageCounts {
  /** All of them. */
  total: number;
  /** By what the sender did. */
  states: Record<MessageState, number>;
  /** By what the network reported. A message with no report is in none of these. */
  deliveries: Record<DeliveryStatus, number>;
}

/** The result of `outbox.stats`. */
export interface OutboxStats extends MessageCounts {
  /** The segments of the SMS that are `sent`. Each provider and each hour has its own sum too. */
  segments: number;
  /** By the provider that took, refused or may have taken them. */
  providers: Record<string, MessageCounts & { segments: number }>;
  /** How often each reason made a send or a delivery fail, the commonest first. */
  reasons: Array<{ reason: string; count: number }>;
  /** How many messages each limit has stopped, if any has. */
  limited?: Partial<Record<keyof SendLimits, number>>;
  /**
   * With `hourly`: the counts by the hour in which the messages were created, oldest first. Empty
   * hours are left out.
   */
  hours?: Array<{ at: string; segments: number } & MessageCounts>;
}

/** A broadcast. Its `total` is that of its list, without the invalid rows and the repeats. */
export interface BroadcastSummary extends MessageCounts {
  /** What `list({ broadcast })` takes. */
  id: string;
  /** The sender. A broadcast from format 1 has none until it runs again. */
  from?: string;
  /** The template. */
  content: string;
  /** Its label, if it has one. */
  label?: string;
  /** When its first run began. */
  startedAt: string;
  /**
   * - `running`: a run or a worker is sending it.
   * - `scheduled`: its messages wait for their time, when a worker sends them.
   * - `stopped`: its run was aborted, failed or died. Running it again continues it.
   * - `cancelled`: `cancelBroadcast` has withdrawn the rest.
   * - `done`: every row has had its try. One that its sender could not reach is still `pending`.
   */
  state: "running" | "scheduled" | "stopped" | "cancelled" | "done";
  /** The `by` with which it was cancelled, if any. */
  cancelledBy?: string;
}

/** Options for `outbox.work`. */
export interface OutboxWorkOptions {
  /**
   * The most requests in flight.
   * @default 4
   */
  concurrency?: number;
  /**
   * How often to look for messages that have become due.
   * @default 1_000
   */
  pollIntervalMs?: number;
  /** Told when the provider or the store fails. The worker keeps trying, even if this throws. */
  onError?: (error: unknown) => void;
}

/** A running worker. */
export interface OutboxWorker {
  /** Starts no more requests, and resolves when those in flight have been recorded. */
  stop(): Promise<void>;
}
