import type { WebhookSource } from "../../webhooks/source.ts";
import { jsonSource } from "../shared/json_source.ts";
import { vonageInbound, vonageStatus } from "./events.ts";
import { isUnsigned, vonageSignature, type VonageWebhooksOptions } from "./signature.ts";

/**
 * The source for the statuses and inbound messages of Vonage's Messages API. A request with no
 * signature gets 503, so that Vonage sends it again, and one with a wrong signature gets 401.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { vonageWebhooks } from "@messaging/sdk/vonage";
 *
 * const source = vonageWebhooks({ secret: "your signature secret" });
 * export const handler = createWebhookHandler({ source, onEvent: console.log });
 * ```
 *
 * @throws {ValidationError} If a secret is blank.
 */
export function vonageWebhooks(options: VonageWebhooksOptions): WebhookSource {
  const source = jsonSource({
    provider: "vonage",
    verify: vonageSignature(options),
    read: (payload) => [payload.status ? vonageStatus(payload) : vonageInbound(payload)],
    describe: ({ message_type, timestamp }) => ({ type: message_type, occurredAt: timestamp }),
  });
  return { ...source, isUnsigned };
}
