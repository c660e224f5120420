// Our clients and the official SDKs make the same call to one loopback server. Every host of theirs
// is overridden, so nothing leaves the machine.

import assert from "node:assert/strict";
import { test } from "node:test";
import plivo from "plivo";
import { PlivoClient } from "@messaging/sdk/plivo";
import { SinchConversationClient, SinchSmsClient } from "@messaging/sdk/sinch";
import { TwilioClient } from "@messaging/sdk/twilio";
import { officialSinch, officialTwilio } from "../support/official.ts";
import { providerApi } from "../support/provider_api.ts";

const [from, to, content] = ["+12025550199", "+12025550101", "Héj 👋 a+b & c"];
const callbackUrl = "https://hooks.example.test/in?token=abc";
const plan = { servicePlanId: "AC1", apiToken: "credential" };
const key = { projectId: "AC1", keyId: "AC1", keySecret: "credential" };

const REPORT = {
  batch_id: "B1",
  recipient: to,
  status: "Delivered",
  total_message_count: 0,
  statuses: [],
};

async function same(t, ours, theirs) {
  const seen = [];
  for (const call of [ours, theirs]) {
    const { url, requests } = await providerApi(
      t,
      ({ url }) => url.includes("/B1/") ? REPORT : undefined,
    );
    await call(url);
    seen.push(requests.map(({ method, url, headers, body }) => {
      const type = headers["content-type"];
      return [
        method,
        url,
        headers.authorization,
        type,
        body && type.endsWith("json") ? JSON.parse(body) : [...new URLSearchParams(body)].sort(),
      ];
    }));
  }
  assert(seen[0].length > 0);
  assert.deepEqual(...seen);
}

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
      const { batches, deliveryReports } = officialSinch(url, credentials).sms;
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
    const { messages } = officialSinch(url, key).conversation;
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
    const client = new PlivoClient({ authId: "AC1", authToken: "credential", baseUrl });
    await client.send({ from, to, content });
    await client.send({ from, to: [to, "+12025550102"], content, callbackUrl });
  }, async (url) => {
    const { messages } = new plivo.Client("AC1", "credential", { url: `${url}/v1/Account/AC1` });
    await messages.create({ src: from, dst: to, text: content });
    await messages.create({
      src: from,
      dst: `${to}<+12025550102`,
      text: content,
      url: callbackUrl,
      method: "POST",
    });
  }));

test("Twilio: SMS, media, a Messaging Service, WhatsApp, a template and an API key", (t) => {
  const [service, mediaUrl] = [`MG${"0".repeat(32)}`, ["https://a.test/1", "https://a.test/2"]];
  const whatsApp = { from: `whatsapp:${from}`, to: `whatsapp:${to}` };
  return same(t, async (baseUrl) => {
    const client = new TwilioClient({ accountSid: "AC1", authToken: "credential", baseUrl });
    await client.send({ from, to, content, callbackUrl, mediaUrls: mediaUrl });
    await client.send({ from: service, to, content });
    await client.send({ from: whatsApp.from, to, content });
    await client.sendTemplate({ ...whatsApp, template: "HX1", parameters: { 1: "Ada" } });
    await new TwilioClient({ accountSid: "AC1", keyId: "SK1", keySecret: "credential", baseUrl })
      .send({ from, to, content });
  }, async (url) => {
    const { messages } = officialTwilio(url, "AC1", "credential");
    const statusCallback = `${callbackUrl}#rc=5&rp=ct,rt,5xx`;
    await messages.create({ from, to, body: content, statusCallback, mediaUrl });
    await messages.create({ messagingServiceSid: service, to, body: content });
    await messages.create({ ...whatsApp, body: content });
    await messages.create({ ...whatsApp, contentSid: "HX1", contentVariables: '{"1":"Ada"}' });
    await officialTwilio(url, "SK1", "credential", { accountSid: "AC1" }).messages
      .create({ from, to, body: content });
  });
});

const url = "https://a.test/1.png";

test("Sinch SMS: media", (t) =>
  same(
    t,
    (baseUrl) =>
      new SinchSmsClient({ ...plan, baseUrl }).send({ from, to, content, mediaUrls: [url] }),
    (baseUrl) =>
      officialSinch(baseUrl, plan).sms.batches.sendMediaMessage({
        sendSMSRequestBody: { from, to: [to], type: "mt_media", body: { url, message: content } },
      }),
  ));

test("Sinch Conversation: media", (t) =>
  same(
    t,
    (baseUrl) =>
      new SinchConversationClient({ ...key, appId: "APP", baseUrl }).send({
        to,
        content: "",
        mediaUrls: [url],
      }),
    (baseUrl) =>
      officialSinch(baseUrl, key).conversation.messages.sendMediaMessage({
        sendMessageRequestBody: {
          app_id: "APP",
          recipient: {
            identified_by: { channel_identities: [{ channel: "WHATSAPP", identity: to }] },
          },
          message: { media_message: { url } },
        },
      }),
  ));

test("Plivo: media", (t) =>
  same(
    t,
    (baseUrl) =>
      new PlivoClient({ authId: "AC1", authToken: "credential", baseUrl }).send({
        from,
        to,
        content,
        mediaUrls: [url],
      }),
    (baseUrl) =>
      new plivo.Client("AC1", "credential", { url: `${baseUrl}/v1/Account/AC1` }).messages
        .create({ src: from, dst: to, text: content, type: "mms", media_urls: [url] }),
  ));
