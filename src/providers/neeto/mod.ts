/**
 * Receives webhooks from neeto's products.
 *
 * @module
 */

import { fieldsOf } from "../../core/json.ts";
import type { WebhookSource } from "../../webhooks/source.ts";
import { anyCredential, type WebhookCredentials } from "../shared/credentials.ts";
import { jsonSource } from "../shared/json_source.ts";
import { hexSignature } from "../shared/signatures.ts";

export type { WebhookCredentials };

/** The documented header, then one that reportedly repeats it. */
const SIGNATURE_HEADERS = ["x-neeto-webhook-signature", "x-neeto-hook-secret-sha-256"];

/**
 * The source for neeto. Its payloads differ by product, so every event is of the kind `other`.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { neetoWebhooks } from "@messaging/sdk/neeto";
 *
 * const source = neetoWebhooks({ secret: "your webhook secret" });
 * export const handler = createWebhookHandler({ source, onEvent: console.log });
 * ```
 */
export function neetoWebhooks(credentials: WebhookCredentials): WebhookSource {
  return jsonSource({
    provider: "neeto",
    ...anyCredential(credentials, (secrets) => hexSignature(secrets, SIGNATURE_HEADERS)),
    describe: ({ webhook }) => ({ type: fieldsOf(webhook).method }),
  });
}
