// Our look-ups and the official SDKs' ask the same of one loopback server.

import assert from "node:assert/strict";
import { test } from "node:test";
import plivo from "plivo";
import { PlivoClient } from "@messaging/sdk/plivo";
import { SinchConversationClient, SinchSmsClient } from "@messaging/sdk/sinch";
import { TwilioClient } from "@messaging/sdk/twilio";
import { recordingServer } from "../support/net.ts";
import { officialSinch, officialTwilio } from "../support/official.ts";

const [from, to, since] = ["+12025550199", "+12025550101", "2026-01-02T03:04:05.000Z"];
const service = `MG${"0".repeat(32)}`;
const EMPTY = {
  ...Object.fromEntries(
    [
      "messages",
      "batches",
      "inbounds",
      "delivery_reports",
      "objects",
      "incoming_phone_numbers",
      "webhooks",
    ].map((name) => [name, []]),
  ),
  meta: { key: "messages" },
  count: 0,
  access_token: "token",
  expires_in: 3600,
};

/** The official SDKs may fail to read these empty replies, so only their requests count. */
async function same(t, ours, theirs) {
  const seen = [];
  for (const calls of [ours, theirs]) {
    const { url, requests } = await recordingServer(t, () => EMPTY);
    for (const call of calls(url)) {
      await Promise.resolve(call()).catch((error) => assert(calls === theirs, error));
    }
    seen.push(
      requests.filter(({ method }) => method === "GET").map(({ url, headers }) => {
        const { pathname, searchParams } = new URL(url, "http://localhost");
        // Plivo's SDK ends the account's path with two slashes.
        return [
          decodeURIComponent(pathname).replace("//", "/"),
          Object.fromEntries(searchParams),
          headers.authorization,
        ];
      }),
    );
  }
  assert(seen[0].length > 2);
  assert.deepEqual(...seen);
}

test("Twilio", (t) =>
  same(t, (baseUrl) => {
    const { lookUp } = new TwilioClient({ accountSid: "AC1", authToken: "credential", baseUrl });
    return [
      () => lookUp.statuses([{ messageId: "SM1", to }], {}),
      () => lookUp.listStatuses({ since }, {}),
      () => lookUp.listInbound({ to: from, since }, {}),
      () => lookUp.inspect(from, {}),
      () => lookUp.inspect(service, {}),
    ];
  }, (url) => {
    const { messages, incomingPhoneNumbers, messaging } = officialTwilio(url, "AC1", "credential");
    const range = { dateSentAfter: new Date(since), pageSize: 1_000 };
    return [
      () => messages("SM1").fetch(),
      () => messages.page(range),
      () => messages.page({ ...range, to: from }),
      () => messages.page({ pageSize: 1 }),
      () => incomingPhoneNumbers.page({ phoneNumber: from }),
      () => messages.page({ pageSize: 1 }),
      () => messaging.v1.services(service).fetch(),
    ];
  }));

test("Sinch SMS", (t) => {
  const plan = { servicePlanId: "AC1", apiToken: "credential" };
  return same(t, (baseUrl) => {
    const { lookUp } = new SinchSmsClient({ ...plan, baseUrl });
    return [
      () => lookUp.listStatuses({ since }, {}),
      () => lookUp.listInbound({ to: from, since }, {}),
      () => lookUp.listSends({ reference: "r", from, to: [to], since }, {}),
      () => lookUp.statuses([{ messageId: "B1", to }], {}),
    ];
  }, (url) => {
    const { batches, deliveryReports, inbounds } = officialSinch(url, plan).sms;
    const range = { start_date: new Date(since), page: 0, page_size: 100 };
    return [
      () => deliveryReports.list(range),
      () => inbounds.list({ ...range, to: from.slice(1) }),
      () => batches.list({ ...range, client_reference: "r" }),
      () => deliveryReports.getForNumber({ batch_id: "B1", phone_number: to }),
    ];
  });
});

test("Sinch Conversation", (t) => {
  const key = { projectId: "AC1", keyId: "AC1", keySecret: "credential" };
  return same(t, (baseUrl) => {
    const { lookUp } = new SinchConversationClient({ ...key, appId: "APP", baseUrl });
    return [() => lookUp.listInbound({ since }, {}), () => lookUp.inspect(from, {})];
  }, (url) => {
    const { messages, app, webhooks } = officialSinch(url, key).conversation;
    return [
      () =>
        messages.list({
          app_id: "APP",
          direction: "TO_APP",
          start_time: new Date(since),
          messages_source: "CONVERSATION_SOURCE",
          page_size: 1_000,
        }),
      () => app.get({ app_id: "APP" }),
      () => webhooks.list({ app_id: "APP" }),
    ];
  });
});

test("Plivo", (t) =>
  same(t, (baseUrl) => {
    const { lookUp } = new PlivoClient({ authId: "AC1", authToken: "credential", baseUrl });
    return [
      () => lookUp.statuses([{ messageId: "m1", to }], {}),
      () => lookUp.listInbound({ to: from, since }, {}),
      () => lookUp.inspect(from, {}),
    ];
  }, (url) => {
    const { messages, accounts, numbers } = new plivo.Client("AC1", "credential", {
      url: `${url}/v1/Account/AC1`,
    });
    const filter = {
      to_number: from.slice(1),
      message_direction: "inbound",
      message_state: "undelivered",
    };
    return [
      () => messages.get("m1"),
      () =>
        messages.list({
          ...filter,
          message_time__gte: "2026-01-02 03:04:05",
          limit: 20,
          offset: 0,
        }),
      () => accounts.get(),
      () => numbers.get(from.slice(1)),
    ];
  }));
