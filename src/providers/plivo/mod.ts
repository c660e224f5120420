/**
 * Plivo's Messaging API: a client, a webhook source, and XML replies.
 *
 * @module
 */

export { PlivoClient, type PlivoOptions } from "./client.ts";
export { plivoWebhooks } from "./webhooks.ts";
export type { PlivoWebhooksOptions } from "./signature.ts";
export { plivoReply } from "./reply.ts";
export type {
  OutboundMessage,
  OutboundTemplate,
  Sender,
  SenderOptions,
  SendResult,
} from "../shared/sender.ts";
