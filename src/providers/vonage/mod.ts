/**
 * Vonage's Messages API: a client for SMS and MMS, and a webhook source.
 *
 * @module
 */

export { VonageClient, type VonageOptions } from "./client.ts";
export { vonageWebhooks } from "./webhooks.ts";
export type { VonageWebhooksOptions } from "./signature.ts";
export type { OutboundMessage, Sender, SenderOptions, SendResult } from "../shared/sender.ts";
