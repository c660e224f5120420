// Signs as each provider does, with node:crypto and none of the SDK's code.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash, createPrivateKey, createPublicKey, sign } from "node:crypto";
import { createWebhookHandler } from "@messaging/sdk";
import { hmac } from "./webhooks.ts";

/** Valid base64, which Sent and Standard Webhooks need, and plain text to the others. */
export const secret = "c2VjcmV0IGZvciB0ZXN0cw==";

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));

const byCode = (a, b) => a < b ? -1 : a > b ? 1 : 0;
const byNameAndValue = (a, b) => byCode(a[0], b[0]) || byCode(a[1], b[1]);

/** Whether a provider posts forms, and not JSON. */
export const postsForms = (provider) => provider === "plivo" || provider === "twilio";

function sinch(body, { time, nonce = "01KFN", key }) {
  return {
    "x-sinch-webhook-signature": hmac(key, join(body, `.${nonce}.${time}`), "base64"),
    "x-sinch-webhook-signature-nonce": nonce,
    "x-sinch-webhook-signature-timestamp": `${time}`,
    "x-sinch-webhook-signature-algorithm": "HmacSHA256",
  };
}

function standard(body, { time, id = "msg_1", prefix = "webhook-", key }) {
  const signature = hmac(Buffer.from(key, "base64"), join(`${id}.${time}.`, body), "base64");
  return {
    [`${prefix}signature`]: `v1,${signature}`,
    [`${prefix}id`]: id,
    [`${prefix}timestamp`]: `${time}`,
  };
}

/** V3, for a URL with no query. */
function plivo(body, { url, nonce = "417", key }) {
  const form = new URLSearchParams(new TextDecoder().decode(Buffer.from(body)));
  const pairs = [...form].sort(byNameAndValue);
  const signed = `${url}${pairs.length ? "?" : ""}${pairs.flat().join("")}.${nonce}`;
  return {
    "x-plivo-signature-v3": hmac(key, signed, "base64"),
    "x-plivo-signature-v3-nonce": nonce,
  };
}

function twilio(body, { url, key }) {
  const pairs = [...new URLSearchParams(new TextDecoder().decode(Buffer.from(body)))].sort(
    byNameAndValue,
  );
  const distinct = new Map(pairs.map((pair) => [JSON.stringify(pair), pair.join("")]));
  return {
    "x-twilio-signature": hmac(key, url + [...distinct.values()].join(""), "base64", "sha1"),
  };
}

const sha256 = (data, form) => createHash("sha256").update(data).digest(form);

const privateKeyOf = (key) =>
  createPrivateKey({
    key: Buffer.from(`302e020100300506032b657004220420${sha256(key, "hex")}`, "hex"),
    format: "der",
    type: "pkcs8",
  });

/** What a source needs to verify the callbacks that were signed with `key`. */
export const credentialOf = (provider, key = secret) =>
  provider === "telnyx"
    ? createPublicKey(privateKeyOf(key)).export({ format: "der", type: "spki" }).subarray(-32)
      .toString("base64")
    : key;

function telnyx(body, { time, key }) {
  const signature = sign(null, join(`${time}|`, body), privateKeyOf(key));
  return {
    "telnyx-signature-ed25519": signature.toString("base64"),
    "telnyx-timestamp": `${time}`,
  };
}

function vonage(body, { time, nonce = "1", key, alg = "HS256", claims }) {
  const payload = { iat: time, jti: nonce, payload_hash: sha256(body, "hex"), ...claims };
  const signed = [{ alg, typ: "JWT" }, payload]
    .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".");
  return { authorization: `Bearer ${signed}.${hmac(key, signed, "base64url")}` };
}

const signers = {
  "sinch-sms": sinch,
  "sinch-conversation": sinch,
  plivo,
  infobip: (body, { key }) => ({ "x-hub-signature": hmac(key, body) }),
  twilio,
  telnyx,
  vonage,
  sent: standard,
  neeto: (body, { key }) => ({ "x-neeto-webhook-signature": `sha256=${hmac(key, body)}` }),
  "standard-webhooks": standard,
};

export const providers = Object.keys(signers);

/** An authentic request, in the form of a vector. An object becomes JSON, or a form. */
export function callback(provider, payload, options = {}) {
  const { url = "https://hooks.example.test/in" } = options;
  const body = typeof payload === "string" || payload instanceof Uint8Array
    ? payload
    : postsForms(provider)
    ? new URLSearchParams(payload).toString()
    : JSON.stringify(payload);
  const time = Math.floor(Date.now() / 1000);
  const headers = signers[provider](body, { url, time, key: secret, ...options });
  return { provider, method: "POST", url, headers, body };
}

/** The events that a source makes of a payload which the provider has signed. */
export async function eventsOf(source, payload) {
  const { body, ...init } = callback(source.provider, payload);
  const events = [];
  const handle = createWebhookHandler({ source, onEvent: (event) => void events.push(event) });
  const response = await handle(new Request(init.url, { ...init, body }));
  assert.equal(response.status, 200, await response.text());
  return events;
}
