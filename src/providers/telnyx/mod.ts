/**
 * Telnyx's Messaging API: a client for SMS and MMS, and a webhook source.
 *
 * @module
 */

export { TelnyxClient, type TelnyxOptions } from "./client.ts";
export { telnyxWebhooks } from "./webhooks.ts";
export type { TelnyxWebhooksOptions } from "./signature.ts";
export type { OutboundMessage, Sender, SenderOptions, SendResult } from "../shared/sender.ts";
