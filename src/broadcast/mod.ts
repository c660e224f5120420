/**
 * One message to many recipients, in a way that is safe to run twice.
 *
 * @module
 */

export { broadcast } from "./broadcast.ts";
export type {
  BroadcastOptions,
  BroadcastReport,
  OutboxBroadcastOptions,
  Recipient,
  RecipientReport,
  RecipientState,
} from "./types.ts";
export type { MessageTemplate } from "../model/message.ts";
export type { SendingHours } from "../model/hours.ts";
export type {
  OutboundMessage,
  OutboundTemplate,
  Sender,
  SendResult,
} from "../providers/shared/sender.ts";
