import { concat, fromBase64, toBytes } from "../../core/bytes.ts";
import { checkField } from "../../core/validate.ts";
import { requireSecrets, type Secret } from "../../webhooks/signature.ts";
import { mismatch } from "../../webhooks/hmac.ts";
import { matchesBase64, timestampWindow, type Verify } from "./signatures.ts";

/** Options for a source that is signed as Standard Webhooks specifies. */
export interface StandardWebhooksOptions {
  /** The base64 signing secret, with or without `whsec_`, or a list of them during a rotation. */
  secret: Secret;
  /**
   * How far the signed timestamp may be from this machine's clock, in either direction.
   * @default 300_000
   */
  toleranceMs?: number;
}

/** Checks a `v1` signature in the headers whose prefix `prefixOf` picks. */
export function standardSignature(
  { secret, toleranceMs = 300_000 }: StandardWebhooksOptions,
  prefixOf: (headers: Headers) => string,
): Verify {
  const keys = requireSecrets(secret).map((text) => {
    const key = fromBase64(text.replace(/^whsec_/, ""));
    checkField("secret", key?.length, "must be base64, with or without whsec_ before it");
    return key;
  });
  const isFresh = timestampWindow(toleranceMs);

  return async ({ headers, body }, refuse) => {
    const prefix = prefixOf(headers);
    const [id, timestamp, list] = ["id", "timestamp", "signature"].map((name) =>
      headers.get(prefix + name)
    );
    if (!id || !timestamp || !list) {
      return refuse(`it needs ${prefix}id, -timestamp and -signature`);
    }
    const signatures = list.split(" ").flatMap((entry) => /^v1,(.*)/.exec(entry)?.[1] ?? []);
    const signed = concat([toBytes(`${id}.${timestamp}.`), body]);
    return await matchesBase64(keys, signed, signatures)
      ? isFresh(timestamp, refuse)
      : refuse(mismatch(keys));
  };
}
