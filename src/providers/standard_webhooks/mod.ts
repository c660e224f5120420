/**
 * Receives from any service that follows the Standard Webhooks specification.
 *
 * @module
 */

import type { WebhookSource } from "../../webhooks/source.ts";
import { jsonSource } from "../shared/json_source.ts";
import { standardSignature, type StandardWebhooksOptions } from "../shared/standard_signature.ts";

export type { StandardWebhooksOptions };

/**
 * The source for Standard Webhooks `v1` signatures. The specification defines no messages, so every
 * event is of the kind `other`, keyed by `webhook-id`.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { standardWebhooks } from "@messaging/sdk/standard-webhooks";
 *
 * const source = standardWebhooks({ secret: "whsec_bm90IGEgcmVhbCBzZWNyZXQ=" });
 * export const handler = createWebhookHandler({ source, onEvent: console.log });
 * ```
 */
export function standardWebhooks(options: StandardWebhooksOptions): WebhookSource {
  return jsonSource({
    provider: "standard-webhooks",
    verify: standardSignature(options, () => "webhook-"),
    describe: ({ type, timestamp }, { headers }) => ({
      type,
      id: headers.get("webhook-id") ?? undefined,
      occurredAt: timestamp,
    }),
  });
}
