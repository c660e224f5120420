import assert from "node:assert/strict";
import { test } from "node:test";
import { createWebhookHandler } from "@messaging/sdk";
import { TwilioClient, twilioReply, twilioWebhooks } from "@messaging/sdk/twilio";
import twilio from "twilio";
import { receive } from "../package/consumer/vectors.js";
import { callback, secret } from "../support/providers.ts";
import { rejection } from "../support/wait.ts";

const message = { MessageSid: "SM1", From: "+12025550142", Body: "Hi" };

test("it is acknowledged with TwiML, which can answer", async () => {
  const handler = createWebhookHandler({ source: twilioWebhooks({ secret }), onEvent() {} });
  const { url, ...init } = callback("twilio", message);
  const response = await handler(new Request(url, init));
  assert.match(response.headers.get("content-type"), /^text\/xml/);
  assert.match(await response.text(), /<Response\/>$/);
  const expected = new twilio.twiml.MessagingResponse();
  expected.message("a < b & </Message>");
  assert.equal(
    (await twilioReply("a < b & </Message>").text()).split("?>")[1],
    `${expected}`.split("?>")[1],
  );
});

test("a GET is read from its query, and a proxy is allowed for", async () => {
  const query = `?${new URLSearchParams(message)}`;
  const signature = twilio.getExpectedTwilioSignature(secret, `https://a.test/in${query}`, {});
  const headers = { "x-twilio-signature": signature };
  const request = {
    provider: "twilio",
    method: "GET",
    url: `http://127.0.0.1:3010/in${query}`,
    headers,
  };
  assert.equal((await receive(request, { secret })).status, 401);
  assert.equal(
    (await receive(request, { secret, publicUrl: "https://a.test" })).events[0].content,
    "Hi",
  );
});

test("a shared key and the Auth Token are each tried only where the request says", async () => {
  const request = callback("twilio", message);
  const shared = {
    ...request,
    headers: { ...request.headers, "x-twilio-webhooks-signature-settings": "key=k" },
  };
  const status = async (request, options) => (await receive(request, options)).status;
  assert.deepEqual([
    await status(request, { secret: "other", sharedKey: secret }),
    await status(shared, { secret, sharedKey: "other" }),
    await status(shared, { secret: "other", sharedKey: secret }),
  ], [401, 401, 200]);
});

test("the host follows the region and edge, and a region alone is refused", async () => {
  const account = { accountSid: "AC1", authToken: "token" };
  const hosts = [];
  const fetch = (url) => Promise.reject(hosts.push(new URL(url).host));
  for (const place of [{}, { edge: "dublin", region: "ie1" }, { edge: "tokyo" }]) {
    await rejection(
      new TwilioClient({ ...account, ...place, fetch }).send({
        from: "A",
        to: message.From,
        content: "Hi",
      }),
    );
  }
  assert.deepEqual(hosts, [
    "api.twilio.com",
    "api.dublin.ie1.twilio.com",
    "api.tokyo.us1.twilio.com",
  ]);
  assert.throws(() => new TwilioClient({ ...account, region: "ie1" }), /needs an edge/);
});
