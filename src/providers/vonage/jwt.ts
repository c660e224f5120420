// The tokens of both directions: Vonage signs its webhooks with one, and an application its sends.

import { fromBase64, toBase64, toBytes, toText } from "../../core/bytes.ts";
import { type Fields, fieldsOf, parseJson } from "../../core/json.ts";

/** A token whose signature has not been checked. */
export interface UncheckedJwt {
  header: Fields;
  claims: Fields;
  /** What the signature covers. */
  signed: Uint8Array;
  /** The signature, in standard base64. */
  signature: string;
}

/** Takes apart the token in an `Authorization` header, if it has one. */
export function readBearer(authorization: string | null): UncheckedJwt | undefined {
  const parts = /^bearer +([\w-]+)\.([\w-]+)\.([\w-]+)$/i.exec(authorization ?? "");
  if (!parts) return undefined;
  const [, header = "", claims = "", signature = ""] = parts;
  return {
    header: decode(header),
    claims: decode(claims),
    signed: toBytes(`${header}.${claims}`),
    signature: toStandard(signature),
  };
}

/** Makes a token, which `sign` must sign in the way that `alg` names. */
export async function writeJwt(
  alg: "HS256" | "RS256",
  claims: Fields,
  sign: (data: Uint8Array) => Promise<Uint8Array>,
): Promise<string> {
  const signed = [{ alg, typ: "JWT" }, claims]
    .map((part) => toUrlSafe(toBytes(JSON.stringify(part)))).join(".");
  return `${signed}.${toUrlSafe(await sign(toBytes(signed)))}`;
}

function decode(part: string): Fields {
  const bytes = fromBase64(toStandard(part));
  return fieldsOf(bytes && parseJson(toText(bytes)));
}

function toStandard(urlSafe: string): string {
  const padded = urlSafe.padEnd(Math.ceil(urlSafe.length / 4) * 4, "=");
  return padded.replaceAll("-", "+").replaceAll("_", "/");
}

function toUrlSafe(bytes: Uint8Array): string {
  return toBase64(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}
