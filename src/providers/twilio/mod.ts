/**
 * Twilio's Programmable Messaging, for SMS and WhatsApp: a client, a webhook source, and TwiML.
 *
 * @module
 */

export { TwilioClient, type TwilioMessage, type TwilioOptions } from "./client.ts";
export { twilioWebhooks } from "./webhooks.ts";
export type { TwilioWebhooksOptions } from "./signature.ts";
export { twilioReply } from "./reply.ts";
export type {
  OutboundMessage,
  OutboundTemplate,
  Sender,
  SenderOptions,
  SendResult,
} from "../shared/sender.ts";
