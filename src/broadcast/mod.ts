/**
 * One message to many recipients, in a way that is safe to run twice.
 *
 * @module
 */

export { broadcast } from "./broadcast.ts";
export type {
  BroadcastOptions,
  BroadcastReport,
  Recipient,
  RecipientReport,
  RecipientState,
} from "./types.ts";
export type { MessageTemplate, SendingHours } from "../store/messages.ts";
export type {
  OutboundMessage,
  OutboundTemplate,
  Sender,
  SendResult,
} from "../providers/shared/sender.ts";
