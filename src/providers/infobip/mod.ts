/**
 * Infobip's SMS API: a client for version 3, and a webhook source.
 *
 * @module
 */

export { InfobipClient, type InfobipOptions } from "./client.ts";
export { infobipWebhooks, type InfobipWebhooksOptions } from "./webhooks.ts";
export type { WebhookCredentials } from "../shared/credentials.ts";
export type {
  OutboundMessage,
  OutboundTemplate,
  Sender,
  SenderOptions,
  SendResult,
} from "../shared/sender.ts";
