/**
 * An outbox: every message sent at most once, on record, and never to someone who said STOP.
 *
 * @module
 */

export { Outbox, type ServerContext } from "./outbox.ts";
export { MessageStateError } from "./errors.ts";
export type {
  BroadcastSummary,
  CallerTransaction,
  ConversationEntry,
  EnqueueOptions,
  MessageChanges,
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
export type { MessageState, MessageTemplate } from "../model/message.ts";
export type { DrainOptions, DrainResult } from "../inbox/drain.ts";
export type { RateLimit, SendLimits } from "../model/limits.ts";
export type {
  AccountFacts,
  LookUp,
  LookUpPage,
  LookUpRange,
  LostRequest,
  SentRecord,
} from "../providers/shared/look_up.ts";
export type { ReconcileOptions, ReconcileResult, UnaskedSender } from "./reconcile/mod.ts";
export type { HeldRoute, OutboxHealth } from "./reading/health.ts";
export type { RefusedWebhooks } from "../store/presence.ts";
export type { SendingHours } from "../model/hours.ts";
export type {
  OutboundMessage,
  OutboundTemplate,
  Sender,
  SendResult,
} from "../providers/shared/sender.ts";
export type { FailureMeaning, MessageOutline, SenderProfile } from "../providers/shared/profile.ts";
