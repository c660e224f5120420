import { sha256Hex, toText } from "../../core/bytes.ts";
import { parseJson, textOf } from "../../core/json.ts";
import { mismatch } from "../../webhooks/hmac.ts";
import { requireSecrets, type Secret } from "../../webhooks/signature.ts";
import { matchesBase64, timestampWindow, type Verify } from "../shared/signatures.ts";
import { readBearer } from "./jwt.ts";

const STRING_OR_SPACE = /("[^"\\]*(?:\\.[^"\\]*)*")|\s+/g;

/** Options for `vonageWebhooks`. */
export interface VonageWebhooksOptions {
  /**
   * The account's signature secret, or a list of them. It is neither the API secret nor the private
   * key.
   */
  secret: Secret;
  /**
   * How far the signed time may be from this machine's clock, in either direction. Vonage repeats
   * a webhook for a day, perhaps with its first token.
   * @default 172_800_000 (48 hours)
   */
  toleranceMs?: number;
}

/** Whether a request has no signature at all, as opposed to a wrong one. */
export function isUnsigned(headers: Headers): boolean {
  return !headers.get("authorization");
}

/** Checks the token's signature, that it was made for this body, and its time. */
export function vonageSignature(
  { secret, toleranceMs = 172_800_000 }: VonageWebhooksOptions,
): Verify {
  const secrets = requireSecrets(secret);
  const isFresh = timestampWindow(toleranceMs);

  return async ({ headers, body }, refuse) => {
    if (isUnsigned(headers)) {
      return refuse(
        /\bmsisdn["=]/.test(toText(body))
          ? "it has the form of the older SMS API: in Vonage's API settings, choose the Messages API"
          : "there is no Authorization header: if that goes on, turn on signed webhooks",
      );
    }
    const token = readBearer(headers.get("authorization"));
    if (!token) return refuse("the Authorization header is not a Bearer JWT");
    if (token.header.alg !== "HS256") return refuse("the token's algorithm is not HS256");
    if (!await matchesBase64(secrets, token.signed, [token.signature])) {
      return refuse(mismatch(secrets, "check the signature secret, which is not the API secret"));
    }
    const { payload_hash: hash, iat, exp } = token.claims;
    if (!await isHashOf(body, textOf(hash)?.toLowerCase())) {
      return refuse("the token's payload_hash is missing, or the body was changed");
    }
    if (typeof exp === "number" && exp * 1000 <= Date.now()) return refuse("the token has expired");
    return isFresh(typeof iat === "number" ? `${Math.floor(iat)}` : "", refuse);
  };
}

/**
 * Vonage may have hashed the compact form of the JSON. That is made by rewriting the text, because
 * parsing it would drop a repeated field that somebody had slipped in.
 */
async function isHashOf(body: Uint8Array, hash: string | undefined): Promise<boolean> {
  if (hash === await sha256Hex(body)) return true;
  const text = toText(body);
  if (parseJson(text) === undefined) return false;
  const compact = text.replace(STRING_OR_SPACE, "$1");
  const unescaped = compact.replace(STRING_OR_SPACE, (each) => JSON.stringify(JSON.parse(each)));
  return hash === await sha256Hex(compact) || hash === await sha256Hex(unescaped);
}
