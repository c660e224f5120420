// Requests that carry a route's credentials as its provider would send them.

import { Buffer } from "node:buffer";
import { createHash, createHmac } from "node:crypto";
import type { WebhookCredentials } from "@messaging/sdk/infobip";

/** The options of any provider's source, as far as they decide how a request proves itself. */
export interface RouteCredentials extends WebhookCredentials {
  publicUrl?: string;
  publicKey?: readonly string[];
  signatureHeader?: string;
  algorithm?: string;
}

/** A request that says nothing, and only proves who sent it. */
export interface TrialRequest {
  url: string;
  headers: Record<string, string>;
  body: string;
}

type Signer = (
  secret: string,
  request: TrialRequest,
  route: RouteCredentials,
) => TrialRequest["headers"];

const NONCE = "doctor";

const standard: Signer = (secret, { body }) => {
  const [key, time] = [Buffer.from(secret.replace(/^whsec_/, ""), "base64"), unixTime()];
  return {
    "webhook-id": NONCE,
    "webhook-timestamp": time,
    "webhook-signature": `v1,${hmac(key, `${NONCE}.${time}.${body}`, "base64")}`,
  };
};

const sinch: Signer = (secret, { body }) => {
  const time = unixTime();
  return {
    "x-sinch-webhook-signature": hmac(secret, `${body}.${NONCE}.${time}`, "base64"),
    "x-sinch-webhook-signature-nonce": NONCE,
    "x-sinch-webhook-signature-timestamp": time,
  };
};

const vonage: Signer = (secret, { body }) => {
  const payload_hash = createHash("sha256").update(body).digest("hex");
  const signed = [{ alg: "HS256", typ: "JWT" }, { iat: Number(unixTime()), payload_hash }]
    .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".");
  return { authorization: `Bearer ${signed}.${hmac(secret, signed, "base64url")}` };
};

/** The signer of each route. A provider that signs with a private key of its own can have none. */
const SIGNERS: Readonly<Record<string, Signer>> = {
  messaging: (secret, { body }) => ({ authorization: `Signature ${hmac(secret, body, "hex")}` }),
  // These two sign the fields of a form after the URL. The body, read as one, has an empty field.
  twilio: (secret, { url, body }) => ({
    "x-twilio-signature": hmac(secret, url + body, "base64", "SHA-1"),
  }),
  plivo: (secret, { url, body }) => ({
    "x-plivo-signature-v3": hmac(secret, `${url}?${body}.${NONCE}`, "base64"),
    "x-plivo-signature-v3-nonce": NONCE,
  }),
  "sinch-sms": sinch,
  "sinch-conversation": sinch,
  infobip: (secret, { body }, { signatureHeader = "x-hub-signature", algorithm }) => ({
    [signatureHeader]: hmac(secret, body, "hex", algorithm),
  }),
  neeto: (secret, { body }) => ({ "x-neeto-webhook-signature": hmac(secret, body, "hex") }),
  vonage,
  sent: standard,
  "standard-webhooks": standard,
};

/**
 * One request for each kind of credential that a route has, since a server accepts any one of them,
 * and a right one would hide a wrong one. A secret that is being rotated out is not tried.
 */
export function trialRequests(
  provider: string,
  url: string,
  route: RouteCredentials,
): TrialRequest[] {
  const { basicAuth, header, urlToken } = route;
  const [secret] = [route.secret ?? []].flat();
  const bare: TrialRequest = { url, headers: {}, body: "{}" };
  const basic = basicAuth && Buffer.from(`${basicAuth.username}:${basicAuth.password}`);
  const signed = secret && SIGNERS[provider]?.(secret, bare, route);
  return [
    signed && { headers: signed },
    basic && { headers: { authorization: `Basic ${basic.toString("base64")}` } },
    header && { headers: { [header.name]: header.value.trim() } },
    urlToken && { url: `${url}?token=${encodeURIComponent(urlToken)}` },
  ].flatMap((proof) => proof ? { ...bare, ...proof } : []);
}

function hmac(
  key: string | Buffer,
  text: string,
  form: "hex" | "base64" | "base64url",
  hash = "SHA-256",
): string {
  return createHmac(hash.replace("SHA-", "sha"), key).update(text).digest(form);
}

function unixTime(): string {
  return `${Math.floor(Date.now() / 1000)}`;
}
