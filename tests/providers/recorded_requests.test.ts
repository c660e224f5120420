// The requests of our clients, beside those that the official packages made for the same calls.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { generateKeyPairSync, verify } from "node:crypto";
import { test } from "node:test";
import { TelnyxClient } from "@messaging/sdk/telnyx";
import { VonageClient } from "@messaging/sdk/vonage";
import recorded from "../fixtures/official_requests.json" with { type: "json" };
import { recordingServer } from "../support/net.ts";

const [from, to, content] = ["+12025550199", "+12025550101", "Héj 👋 a+b & c"];
const hello = { from, to, content };
const tracked = { ...hello, callbackUrl: "https://hooks.example.test/in", reference: "r1" };
const files = (...endings) => endings.map((ending) => `https://files.example.test/a.${ending}`);
const PROFILE = "00000000-0000-4000-8000-000000000001";
const pair = generateKeyPairSync("rsa", { modulusLength: 2048 });
const privateKey = pair.privateKey.export({ type: "pkcs8", format: "pem" });

const telnyx = (options) => new TelnyxClient({ apiKey: "credential", ...options });
const vonage = (options) =>
  new VonageClient({ apiKey: "AC1", apiSecret: "credential", ...options });

const calls = {
  "telnyx: text": (host) => telnyx({ baseUrl: `${host.baseUrl}/v2` }).send(tracked),
  "telnyx: media": (host) => telnyx(host).send({ ...hello, mediaUrls: files("png", "mp4") }),
  "telnyx: name": (host) =>
    telnyx({ ...host, messagingProfileId: PROFILE }).send({ ...hello, from: "Acme" }),
  "telnyx: pool": (host) => telnyx(host).send({ ...hello, from: PROFILE }),
  "telnyx: status": (host) => telnyx(host).lookUp.statuses([{ messageId: "m1", to }]),
  "telnyx: inbound": (host) =>
    telnyx(host).lookUp.listInbound({ to: from, since: "2026-09-21T14:00:00.000Z" }),
  "telnyx: number": (host) => telnyx(host).lookUp.inspect(from),
  "telnyx: profile": (host) => telnyx(host).lookUp.inspect(PROFILE),
  "vonage: text": (host) => vonage(host).send(tracked),
  "vonage: application": (host) =>
    vonage({ ...host, applicationId: "app", privateKey: privateKey.replaceAll("\n", "\\n") })
      .send({ ...hello, expiresAt: new Date().toISOString() }),
  "vonage: image": (host) => vonage(host).send({ ...hello, mediaUrls: files("png") }),
  "vonage: vcard": (host) => vonage(host).send({ ...hello, content: "", mediaUrls: files("vcf") }),
  "vonage: media": (host) => vonage(host).send({ ...hello, mediaUrls: files("png", "mp4") }),
  "vonage: number": (host) => vonage(host).lookUp.inspect(from),
};

/** What two tokens have in common, once the signature of this one is known to be right. */
function describeToken(authorization) {
  const [header, claims, signature] = authorization.replace("Bearer ", "").split(".");
  const signed = Buffer.from(`${header}.${claims}`);
  assert(verify("sha256", signed, pair.publicKey, Buffer.from(signature, "base64url")));
  const decode = (part) => JSON.parse(Buffer.from(part, "base64url").toString());
  const { exp, iat } = decode(claims);
  return {
    header: decode(header),
    claims: Object.keys(decode(claims)).sort(),
    lifetime: exp - iat,
  };
}

for (const [name, call] of Object.entries(calls)) {
  test(`${name}: the requests are those of the official package`, async (t) => {
    const { url, requests } = await recordingServer(t, ({ method }) => ({
      data: method === "POST" ? { id: "m" } : [],
      message_uuid: "m",
    }));
    await call({ baseUrl: url });
    const ours = requests.map(({ method, url, headers: { authorization }, body }) => ({
      name,
      method,
      url: decodeURIComponent(url),
      ...authorization.includes(".") ? { token: describeToken(authorization) } : { authorization },
      ...body && { body: JSON.parse(body) },
    }));
    assert.deepEqual(ours, recorded.filter((request) => request.name === name));
  });
}
