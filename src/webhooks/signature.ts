import { fromHex, toBytes, toHex } from "../core/bytes.ts";
import { check, requireText } from "../core/validate.ts";
import { signHmac, verifyHmac } from "./hmac.ts";

/** A request's body exactly as it arrived. Parsing and serialising it again changes the bytes. */
export type RawBody = string | Uint8Array | ArrayBuffer;

/** A signing secret or, while you rotate it, all those that are valid. */
export type Secret = string | readonly string[];

/**
 * Checks that a webhook from the Messaging API is genuine.
 *
 * @example
 * ```ts
 * import { verifySignature } from "@messaging/sdk";
 *
 * async function isGenuine(request: Request): Promise<boolean> {
 *   const body = await request.arrayBuffer();
 *   return await verifySignature(body, request.headers.get("authorization"), "mySecret");
 * }
 * ```
 *
 * @param rawBody The body before any parsing.
 * @param header The `Authorization` header: `Signature <hex>`, `Bearer <hex>`, `sha256=<hex>` or
 * bare hex, in any letter case.
 * @param secret The webhook secret, or a list of them.
 * @returns `false` if the header is missing, malformed or made with another secret.
 * @throws {ValidationError} If a secret is blank or the body was already parsed.
 */
export async function verifySignature(
  rawBody: RawBody,
  header: string | null | undefined,
  secret: Secret,
): Promise<boolean> {
  const secrets = requireSecrets(secret);
  const body = requireRawBody(rawBody);
  const signature = parseSignature(header);
  return signature !== undefined && await verifyHmac(secrets, body, signature);
}

/**
 * Signs a body as the Messaging API does, for tests and tools: HMAC-SHA256, in lower-case hex.
 * Given a list of secrets, it uses the first.
 *
 * @example
 * ```ts
 * import { createSignature, verifySignature } from "@messaging/sdk";
 *
 * const body = JSON.stringify({ id: "msg123", status: "delivered" });
 * const header = `Signature ${await createSignature(body, "mySecret")}`;
 * console.log(await verifySignature(body, header, "mySecret")); // true
 * ```
 *
 * @throws {ValidationError} If a secret is blank or the body is not a string or bytes.
 */
export async function createSignature(rawBody: RawBody, secret: Secret): Promise<string> {
  return toHex(await signHmac(requireSecrets(secret)[0]!, requireRawBody(rawBody)));
}

/** The digest in an `Authorization` header, if it has one of the four accepted forms. */
export function parseSignature(header: string | null | undefined): Uint8Array | undefined {
  const hex = /^\s*(?:signature +|bearer +|sha256=)?([\da-f]{64})\s*$/i.exec(header ?? "")?.[1];
  return hex ? fromHex(hex) : undefined;
}

/** Lists the secrets. A blank one is refused, since anybody could sign with it. */
export function requireSecrets(secret: Secret | undefined): string[] {
  const secrets: unknown[] = Array.isArray(secret) && secret.length ? [...secret] : [secret];
  return secrets.map((entry) => requireText("secret", entry));
}

function requireRawBody(body: RawBody): Uint8Array {
  if (body instanceof ArrayBuffer) return new Uint8Array(body);
  check(
    typeof body === "string" || ArrayBuffer.isView(body),
    "Pass the raw body as a string or bytes, not parsed JSON",
  );
  return toBytes(body);
}
