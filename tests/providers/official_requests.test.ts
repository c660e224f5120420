// Our clients and the official SDKs make the same call to one loopback server. Every host of theirs
// is overridden, so nothing leaves the machine.

import assert from "node:assert/strict";
import { test } from "node:test";
import plivo from "plivo";
import sinch from "@sinch/sdk-core";
import { PlivoClient } from "@messaging/sdk/plivo";
import { SinchConversationClient, SinchSmsClient } from "@messaging/sdk/sinch";
import { providerApi } from "../support/provider_api.ts";

const [from, to, content] = ["+12025550199", "+12025550101", "Héj 👋 a+b & c"];
const callbackUrl = "https://hooks.example.test/in?token=abc";
const plan = { servicePlanId: "PLAN", apiToken: "api-token" };
const key = { projectId: "PROJ", keyId: "key-id", keySecret: "key-secret" };

async function same(t, ours, theirs) {
  const seen = [];
  for (const call of [ours, theirs]) {
    const { url, requests } = await providerApi(t);
    await call(url);
    seen.push(requests.map(({ method, url, headers, body }) => {
      const type = headers["content-type"];
      return [
        method,
        url,
        headers.authorization,
        type,
        body && type.endsWith("json") ? JSON.parse(body) : body,
      ];
    }));
  }
  assert(seen[0].length > 0);
  assert.deepEqual(...seen);
}

const official = (url, credentials) =>
  new sinch.SinchClient({
    ...credentials,
    authHostname: url,
    smsHostname: url,
    conversationHostname: url,
    conversationTemplatesHostname: url,
  });

for (const [name, credentials] of [["a service plan", plan], ["a project key", key]]) {
  test(`Sinch SMS with ${name}: send, dry run and both reports`, (t) =>
    same(t, async (baseUrl) => {
      const client = new SinchSmsClient({ ...credentials, baseUrl });
      await client.send({ from, to, content });
      await client.send({
        from,
        to: [to, "+12025550102"],
        content,
        callbackUrl,
        clientReference: "r",
      });
      await client.dryRun({ from, to, content });
      await client.getBatchReport("B1", { type: "full" });
      await client.getRecipientReport("B1", to);
    }, async (url) => {
      const { batches, deliveryReports } = official(url, credentials).sms;
      const body = { from, to: [to], body: content };
      await batches.send({ sendSMSRequestBody: body });
      await batches.send({
        sendSMSRequestBody: {
          ...body,
          to: [to, "+12025550102"],
          delivery_report: "per_recipient",
          callback_url: callbackUrl,
          client_reference: "r",
        },
      });
      await batches.dryRun({
        per_recipient: true,
        number_of_recipients: 1000,
        dryRunRequestBody: body,
      });
      await deliveryReports.get({ batch_id: "B1", type: "full" });
      await deliveryReports.getForNumber({ batch_id: "B1", phone_number: to });
    }));
}

test("Sinch Conversation: a text and a template", (t) => {
  const parameters = { "body[1]text": "Ada" };
  return same(t, async (baseUrl) => {
    const client = new SinchConversationClient({ ...key, appId: "APP", baseUrl });
    await client.send({ from, to, content });
    await client.sendTemplate({
      to,
      template: "order_ready",
      language: "en_US",
      parameters,
      callbackUrl,
    });
  }, async (url) => {
    const { messages } = official(url, key).conversation;
    const recipient = {
      identified_by: { channel_identities: [{ channel: "WHATSAPP", identity: to }] },
    };
    const WHATSAPP = { template_id: "order_ready", language_code: "en_US", parameters };
    await messages.sendTextMessage({
      sendMessageRequestBody: {
        app_id: "APP",
        recipient,
        message: { text_message: { text: content } },
      },
    });
    await messages.sendTemplateMessage({
      sendMessageRequestBody: {
        app_id: "APP",
        recipient,
        message: { template_message: { channel_template: { WHATSAPP } } },
        callback_url: callbackUrl,
      },
    });
  });
});

test("Plivo: one recipient, and several with a callback", (t) =>
  same(t, async (baseUrl) => {
    const client = new PlivoClient({ authId: "MAID", authToken: "auth-token", baseUrl });
    await client.send({ from, to, content });
    await client.send({ from, to: [to, "+12025550102"], content, callbackUrl });
  }, async (url) => {
    const { messages } = new plivo.Client("MAID", "auth-token", { url: `${url}/v1/Account/MAID` });
    await messages.create({ src: from, dst: to, text: content });
    await messages.create({
      src: from,
      dst: `${to}<+12025550102`,
      text: content,
      url: callbackUrl,
      method: "POST",
    });
  }));
