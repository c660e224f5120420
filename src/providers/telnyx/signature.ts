import { concat, fromBase64, toBytes } from "../../core/bytes.ts";
import { checkField, requireText } from "../../core/validate.ts";
import { timestampWindow, type Verify } from "../shared/signatures.ts";

/** Canonical base64 of 64 bytes. Workers throw on a signature of any other length. */
const SIGNATURE = /^[\da-zA-Z+/]{85}[AQgw]==$/;

/** Options for `telnyxWebhooks`. */
export interface TelnyxWebhooksOptions {
  /** The account's public key in base64, or a list of them during a rotation. */
  publicKey: string | readonly string[];
  /**
   * How far the signed timestamp may be from this machine's clock, in either direction.
   * @default 300_000
   */
  toleranceMs?: number;
}

/** Checks the Ed25519 signature of the timestamp and the body. */
export function telnyxSignature(
  { publicKey, toleranceMs = 300_000 }: TelnyxWebhooksOptions,
): Verify {
  const given = Array.isArray(publicKey) && publicKey.length ? publicKey : [publicKey];
  const verifiers = given.map(verifierFor);
  const isFresh = timestampWindow(toleranceMs);

  return async ({ headers, body }, refuse) => {
    const signature = headers.get("telnyx-signature-ed25519");
    const timestamp = headers.get("telnyx-timestamp");
    if (!signature || !timestamp) {
      return refuse("it needs Telnyx-Signature-Ed25519 and Telnyx-Timestamp, as version 2 sends");
    }
    if (!SIGNATURE.test(signature)) return refuse("the signature is malformed");
    const signed = concat([toBytes(`${timestamp}|`), body]);
    for (const verify of verifiers) {
      if (await verify(fromBase64(signature)!, signed)) return isFresh(timestamp, refuse);
    }
    return refuse("the signature does not match: the public key differs, or the body was changed");
  };
}

function verifierFor(text: unknown): (signature: Uint8Array, data: Uint8Array) => Promise<boolean> {
  const bytes = fromBase64(requireText("publicKey", text));
  checkField(
    "publicKey",
    // Anybody can sign for a key of zeros, which is a likely placeholder.
    bytes?.length === 32 && bytes.some(Boolean),
    "must be the account's public key: 44 characters of base64, and not an API key",
  );
  // It keeps the key and not a promise, because Workers do not let one request wait on another's.
  let key: CryptoKey | undefined;
  return async (signature, data) => {
    key ??= await crypto.subtle.importKey("raw", bytes as BufferSource, "Ed25519", false, [
      "verify",
    ]);
    return crypto.subtle.verify("Ed25519", key, signature as BufferSource, data as BufferSource);
  };
}
