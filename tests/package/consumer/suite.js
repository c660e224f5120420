// The checks that every runtime must pass. They use only what the web platform has.

import * as sdk from "@messaging/sdk";
import { Outbox } from "@messaging/sdk/outbox";
import { classifyKeyword, countSegments, toE164 } from "@messaging/sdk/sms";
import { createProviderSimulator, createSimulator } from "@messaging/sdk/testing";
import { VonageClient } from "@messaging/sdk/vonage";
import vectors from "./webhook_vectors.json" with { type: "json" };
import { compare, receiveVector } from "./vectors.js";

function equal(actual, expected) {
  const [got, wanted] = [JSON.stringify(actual), JSON.stringify(expected)];
  if (got !== wanted) throw new Error(`Expected ${wanted}, got ${got}`);
}

const failure = (promise) => promise.then(() => "no error", (error) => error);
const apiKey = "there-is-no-key";
const ada = { name: "Zoé 👋", phone: "+12025550101" };
const hello = { from: "Acme", to: ada, content: "Héj 👋" };

const checks = {
  async "all eight operations, with the global fetch passed as a value"({ apiUrl }) {
    const client = new sdk.MessagingClient({ apiKey, baseUrl: apiUrl, fetch: globalThis.fetch });
    const { id } = await client.contacts.create({ ...ada, name: "Z" });
    await client.contacts.update(id, { name: ada.name });
    equal(await client.contacts.get(id), { id, ...ada });
    equal((await client.contacts.list()).items, [{ id, ...ada }]);
    const sent = await client.messages.send({ ...hello, to: id });
    equal((await client.messages.get(sent.id)).content, hello.content);
    equal((await client.messages.waitForDelivery(sent.id, { intervalMs: 20 })).status, "delivered");
    const recipients = [];
    for await (const message of client.messages.list()) recipients.push(message.to);
    equal(recipients, [{ id, ...ada }]);
    await client.contacts.delete(id);
    equal(await failure(client.contacts.get(id)) instanceof sdk.NotFoundError, true);
  },

  async "a dropped send has an unknown outcome, and a stalled read times out"({ faultyUrl }) {
    const client = new sdk.MessagingClient({ apiKey, baseUrl: faultyUrl });
    // The list leaves a connection open, which tempts some runtimes to replay the send. No
    // runtime says when the connection is back in its pool, and a late one cannot fail the test.
    await client.messages.list();
    await new Promise((resolve) => setTimeout(resolve, 30));
    const dropped = await failure(client.messages.send(hello));
    equal([dropped.code, dropped.outcomeUnknown], ["connection", true]);
    const stalled = await failure(client.contacts.list({}, { timeoutMs: 50, maxRetries: 0 }));
    equal(stalled.code, "timeout");
  },

  async "verification"() {
    // RFC 4231, case 2.
    const body = "what do ya want for nothing?";
    const digest = "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843";
    equal(await sdk.createSignature(body, "Jefe"), digest);
    const bytes = await new Response(body).arrayBuffer();
    equal(await sdk.verifySignature(bytes, `Signature ${digest}`, ["new", "Jefe"]), true);
    equal(await sdk.verifySignature(`${body} `, digest, "Jefe"), false);
    equal(await sdk.verifySignature(body, digest.slice(2), "Jefe"), false);
    equal((await failure(sdk.verifySignature({}, digest, "Jefe"))).code, "validation");
  },

  async "every provider vector"() {
    equal(vectors.length > 70, true);
    for (const vector of vectors) equal(...compare(vector, await receiveVector(vector)));
  },

  async "every provider's client, on its simulator"() {
    for (
      const provider of [
        "sinch-sms",
        "sinch-conversation",
        "plivo",
        "infobip",
        "twilio",
        "telnyx",
        "vonage",
      ]
    ) {
      const events = [];
      const inbox = { add: (more) => Promise.resolve(events.push(...more)) };
      const network = createProviderSimulator({ provider, inbox });
      await network.client.send({ ...hello, to: ada.phone, reference: "r" });
      await network.settled();
      await network.receive({ from: ada.phone, content: "Arrêt" });
      equal(events.map((event) => event.intent ?? event.status + event.reference), [
        "sentr",
        "deliveredr",
        "opt-out",
      ]);
    }
    // No store runs everywhere. main_job.cjs sends through an outbox where SQLite does.
    equal((await failure(Promise.resolve().then(() => new Outbox()))).code, "validation");
  },

  async "a Telnyx signature of the wrong length, and a key that is no point of the curve"() {
    const vector = vectors.find(({ provider }) => provider === "telnyx");
    const headers = { ...vector.headers, "telnyx-signature-ed25519": btoa("x".repeat(63)) };
    equal((await receiveVector({ ...vector, headers })).status, 401);
    const secret = btoa("\x02".padEnd(32, "\0"));
    equal((await receiveVector({ ...vector, secret })).status, 401);
    equal((await receiveVector({ ...vector, secret: [secret, vector.secret] })).status, 200);
  },

  async "a Vonage application signs its send"() {
    const rsa = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
    const size = { modulusLength: 2048, publicExponent: new Uint8Array([1, 0, 1]) };
    const pair = await crypto.subtle.generateKey({ ...rsa, ...size }, true, ["sign", "verify"]);
    const bytes = new Uint8Array(await crypto.subtle.exportKey("pkcs8", pair.privateKey));
    const base64 = btoa(String.fromCharCode(...bytes));
    const privateKey = `-----BEGIN PRIVATE KEY-----\n${base64}\n-----END PRIVATE KEY-----`;
    const { fetch, sent } = createProviderSimulator({
      provider: "vonage",
      outcome: () => "silent",
    });
    await new VonageClient({ applicationId: "app", privateKey, fetch })
      .send({ ...hello, to: ada.phone });
    equal(sent.map(({ content }) => content), [hello.content]);
  },

  "the SMS rules"() {
    equal(classifyKeyword("Please don't stop texting me"), undefined);
    equal([toE164("+44 (0)7700 900123"), countSegments("Prêt").encoding], [
      "+447700900123",
      "UCS-2",
    ]);
    return Promise.resolve();
  },

  async "the handler"() {
    const events = [];
    const onEvent = (event) => events.push(event);
    const handler = sdk.createWebhookHandler({ secret: "mySecret", onEvent, maxBodyBytes: 200 });
    const simulator = createSimulator({ webhookHandler: handler, deliveryDelayMs: 0 });
    const client = new sdk.MessagingClient({ apiKey, fetch: simulator.fetch });
    const { id } = await client.messages.send(hello);
    await simulator.settled();
    equal(events.map((event) => [event.messageId, event.status]), [[id, "delivered"]]);
    for (
      const [body, secret, status] of [
        ["{", "mySecret", 400],
        ["{}", "other", 401],
        ["x".repeat(201), "mySecret", 413],
        ["{}", "mySecret", 422],
      ]
    ) {
      const headers = { authorization: await sdk.createSignature(body, secret) };
      const request = new Request("https://example.test/", { method: "POST", headers, body });
      equal((await handler(request)).status, status);
    }
  },
};

/** Runs every check, and gives "passed" or the error under each one's name. */
export async function runSuite(context) {
  const results = {};
  for (const [name, check] of Object.entries(checks)) {
    results[name] = await check(context).then(
      () => "passed",
      (error) => `${error}\n${error.stack}`,
    );
  }
  return results;
}
