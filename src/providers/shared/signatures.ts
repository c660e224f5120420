import { fromBase64, fromHex } from "../../core/bytes.ts";
import { checkField } from "../../core/validate.ts";
import { type Hash, type HmacKey, mismatch, verifyHmac } from "../../webhooks/hmac.ts";
import type { Refuse, WebhookRequest } from "../../webhooks/source.ts";

/** More than any rotation needs. Each one costs an HMAC of the whole body. */
const MAX_SIGNATURES = 8;

/** Decides whether a request is authentic. */
export type Verify = (request: WebhookRequest, refuse: Refuse) => boolean | Promise<boolean>;

/** Whether one of `candidates` is an HMAC of `data`, in canonical base64. */
export async function matchesBase64(
  keys: readonly HmacKey[],
  data: Uint8Array,
  candidates: readonly string[],
  hash: Hash = "SHA-256",
): Promise<boolean> {
  const wellFormed = candidates.filter((text) =>
    /^[\da-zA-Z+/]{26}([\da-zA-Z+/]{16})?[AEIMQUYcgkosw048]=$/.test(text)
  );
  for (const text of wellFormed.slice(0, MAX_SIGNATURES)) {
    if (await verifyHmac(keys, data, fromBase64(text)!, hash)) return true;
  }
  return false;
}

/**
 * Checks a hex HMAC of the body, with or without a `sha256=` label, in the first header present.
 */
export function hexSignature(
  secrets: readonly string[],
  headerNames: readonly string[],
  hash: Hash = "SHA-256",
): Verify {
  return async ({ headers, body }, refuse) => {
    const header = headerNames.map((name) => headers.get(name)).find((value) => value !== null);
    if (!header) return refuse(`there is no ${headerNames[0]} header`);
    const hex = /^(?:sha-?\d+=)?((?:[\da-f]{2}){20,64})$/i.exec(header)?.[1];
    return hex !== undefined && await verifyHmac(secrets, body, fromHex(hex), hash) ||
      refuse(mismatch(secrets));
  };
}

/** Makes a check that a signed time, in Unix seconds, is within `toleranceMs` of now either way. */
export function timestampWindow(toleranceMs: number): (seconds: string, refuse: Refuse) => boolean {
  checkField(
    "toleranceMs",
    typeof toleranceMs === "number" && toleranceMs >= 0,
    "must be a number from 0 to Infinity",
  );
  return (seconds, refuse) => {
    if (!/^\d{1,15}$/.test(seconds)) return refuse("the timestamp is not in Unix seconds");
    const age = Math.floor(Date.now() / 1000) - Number(seconds);
    if (Math.abs(age) * 1000 <= toleranceMs) return true;
    const offset = age > 0 ? `${age} s old` : `${-age} s ahead`;
    return refuse(`the timestamp is ${offset}: a replay, or a wrong clock`);
  };
}
