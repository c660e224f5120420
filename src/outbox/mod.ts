/**
 * An outbox: every message sent at most once, on record, and never to someone who said STOP.
 *
 * @module
 */

export { Outbox, type ServerContext } from "./outbox.ts";
export type {
  BroadcastSummary,
  ConversationEntry,
  MessageCounts,
  MessageFilter,
  MessageToSend,
  OutboxMessage,
  OutboxOptions,
  OutboxStats,
  OutboxWorker,
  OutboxWorkOptions,
  SendAttempt,
} from "./types.ts";
export type { MessageState, MessageTemplate, SendingHours } from "../store/messages.ts";
export type {
  OutboundMessage,
  OutboundTemplate,
  Sender,
  SendResult,
} from "../providers/shared/sender.ts";
