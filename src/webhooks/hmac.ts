import { toBytes } from "../core/bytes.ts";

/** The digests that Web Crypto offers for HMAC. */
export type Hash = "SHA-1" | "SHA-256" | "SHA-384" | "SHA-512";

/** Text, which stands for its UTF-8 bytes, or the bytes themselves. */
export type HmacKey = string | Uint8Array;

/** What a source logs when {@link verifyHmac} says no. */
export function mismatch(
  keys: readonly HmacKey[],
  advice = "the secret differs, or the body was changed",
): string {
  const padded = keys.some((key) => typeof key === "string" && key !== key.trim());
  return `the signature does not match: ${
    padded ? "our secret has white space, such as a line break, at one end" : advice
  }`;
}

/** Enough for many tenants, while a stream of one-off secrets cannot fill the memory. */
const MAX_CACHED_KEYS = 256;

// Importing a key costs as much as using it. The cache holds keys and not promises, because
// Workers do not let one request wait on another's promise.
const cachedKeys = new Map<string, CryptoKey>();

function cryptoKey(key: HmacKey, hash: Hash): CryptoKey | Promise<CryptoKey> {
  const id = hash + typeof key + key;
  return cachedKeys.get(id) ?? crypto.subtle
    .importKey("raw", toBytes(key) as BufferSource, { name: "HMAC", hash }, false, [
      "sign",
      "verify",
    ])
    .then((imported) => {
      cachedKeys.set(id, imported);
      if (cachedKeys.size > MAX_CACHED_KEYS) cachedKeys.delete(cachedKeys.keys().next().value!);
      return imported;
    });
}

/** The HMAC of `data`. */
export async function signHmac(
  key: HmacKey,
  data: Uint8Array,
  hash: Hash = "SHA-256",
): Promise<Uint8Array> {
  const imported = await cryptoKey(key, hash);
  return new Uint8Array(await crypto.subtle.sign("HMAC", imported, data as BufferSource));
}

/** Whether any of `keys` made `signature`. Web Crypto does the comparison, in constant time. */
export async function verifyHmac(
  keys: readonly HmacKey[],
  data: Uint8Array,
  signature: Uint8Array,
  hash: Hash = "SHA-256",
): Promise<boolean> {
  for (const key of keys) {
    const imported = await cryptoKey(key, hash);
    if (
      await crypto.subtle.verify("HMAC", imported, signature as BufferSource, data as BufferSource)
    ) return true;
  }
  return false;
}
