/**
 * Sinch's SMS API, and its Conversation API for WhatsApp: clients and webhook sources.
 *
 * @module
 */

export {
  type SinchDryRun,
  type SinchServicePlan,
  SinchSmsClient,
  type SinchSmsMessage,
  type SinchSmsOptions,
} from "./sms_client.ts";
export type { SinchBatchReport } from "./sms_reports.ts";
export { sinchSmsWebhooks } from "./sms_webhooks.ts";
export {
  SinchConversationClient,
  type SinchConversationOptions,
  type WhatsAppMessage,
  type WhatsAppTemplate,
  type WhatsAppText,
} from "./conversation_client.ts";
export { sinchConversationWebhooks } from "./conversation_webhooks.ts";
export type { SinchProjectKey } from "./oauth.ts";
export type { SinchWebhooksOptions } from "./signature.ts";
export type { WebhookCredentials } from "../shared/credentials.ts";
export type {
  OutboundMessage,
  OutboundTemplate,
  Sender,
  SenderOptions,
  SendResult,
} from "../shared/sender.ts";
