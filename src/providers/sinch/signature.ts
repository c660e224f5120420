import { concat, toBytes, toText } from "../../core/bytes.ts";
import { parseJson } from "../../core/json.ts";
import { mismatch } from "../../webhooks/hmac.ts";
import {
  anyCredential,
  type Authentication,
  type WebhookCredentials,
} from "../shared/credentials.ts";
import { matchesBase64, timestampWindow } from "../shared/signatures.ts";

const HEADER = "x-sinch-webhook-signature";

/** Options for both of Sinch's sources. SMS callbacks are unsigned until Sinch turns signing on. */
export interface SinchWebhooksOptions extends WebhookCredentials {
  /**
   * How far the signed timestamp may be from this machine's clock, in either direction. It is long
   * because a late retry may keep its first timestamp, and Sinch drops a refused callback for good.
   * @default 172_800_000 (48 hours)
   */
  toleranceMs?: number;
}

/** Authenticates a callback from either API, since both sign in the same way. */
export function sinchAuthentication(options: SinchWebhooksOptions): Authentication {
  const isFresh = timestampWindow(options.toleranceMs ?? 172_800_000);
  return anyCredential(options, (secrets) => async ({ headers, body }, refuse) => {
    const [signature, nonce, timestamp, algorithm] = ["", "-nonce", "-timestamp", "-algorithm"]
      .map((suffix) => headers.get(HEADER + suffix));
    if (!signature || !nonce || !timestamp) {
      return refuse(`it needs ${HEADER}, -nonce and -timestamp: has Sinch turned signing on?`);
    }
    if (algorithm && algorithm !== "HmacSHA256") return refuse("the algorithm is not HmacSHA256");
    const signed = concat([body, toBytes(`.${nonce}.${timestamp}`)]);
    if (!await matchesBase64(secrets, signed, [signature])) return refuse(mismatch(secrets));
    // Dots join the parts, so a body's tail can be moved into the nonce. That leaves broken JSON.
    if (nonce.includes(".") && parseJson(toText(body)) === undefined) {
      return refuse(mismatch(secrets));
    }
    return isFresh(timestamp, refuse);
  });
}
