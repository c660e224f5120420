import { verify } from "@octokit/webhooks-methods";
import { Webhook } from "standardwebhooks";
import Stripe from "stripe";
import { createSignature, verifySignature } from "../../../mod.ts";
import { race } from "./race.js";

const secret = "whsec_c2VjcmV0IGZvciBiZW5jaG1hcmtz";
const body = JSON.stringify({ id: "m", status: "delivered", padding: "x".repeat(212) });
const hex = await createSignature(body, secret);
const [ourHeader, octokitHeader] = [`Signature ${hex}`, `sha256=${hex}`];

const now = Math.floor(Date.now() / 1000);
const stripeHeader = `t=${now},v1=${await createSignature(`${now}.${body}`, secret)}`;
const stripeCrypto = Stripe.createSubtleCryptoProvider();
const standard = new Webhook(secret);
const standardHeaders = {
  "webhook-id": "m",
  "webhook-timestamp": `${now}`,
  "webhook-signature": standard.sign("m", new Date(now * 1000), body),
};

const encode = (text) => new TextEncoder().encode(text);
const algorithm = { name: "HMAC", hash: "SHA-256" };
const key = await crypto.subtle.importKey("raw", encode(secret), algorithm, false, [
  "sign",
  "verify",
]);
const bytes = encode(body);
const signature = await crypto.subtle.sign("HMAC", key, bytes);
if (bytes.length !== 256) throw new Error(`The body has ${bytes.length} bytes`);

// The bundler fills in BENCH.
await race({
  "verifySignature, given a string": () => verifySignature(body, ourHeader, secret),
  "verifySignature, given bytes": () => verifySignature(bytes, ourHeader, secret),
  "@octokit/webhooks-methods, web build": () => verify(secret, body, octokitHeader),
  "stripe, Web Crypto": () =>
    Stripe.webhooks.signature.verifyHeaderAsync(body, stripeHeader, secret, 300, stripeCrypto),
  "standardwebhooks, pure JavaScript": () => standard.verify(body, standardHeaders),
  "crypto.subtle.verify, cached key and bytes": () =>
    crypto.subtle.verify("HMAC", key, signature, bytes),
}, BENCH);
