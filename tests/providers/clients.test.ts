import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";
import { InfobipClient } from "@messaging/sdk/infobip";
import { PlivoClient } from "@messaging/sdk/plivo";
import { SinchConversationClient, SinchSmsClient } from "@messaging/sdk/sinch";
import { createProviderSimulator } from "@messaging/sdk/testing";
import { TelnyxClient } from "@messaging/sdk/telnyx";
import { TwilioClient } from "@messaging/sdk/twilio";
import { VonageClient } from "@messaging/sdk/vonage";
import { receive } from "../package/consumer/vectors.js";
import { useClock } from "../support/clock.ts";
import { assertFieldsOfEach } from "../support/fields.ts";
import { providerApi } from "../support/provider_api.ts";
import { callback, credentialOf } from "../support/providers.ts";
import { rejection, until } from "../support/wait.ts";

const hello = { from: "Acme", to: "+12025550101", content: "Hi" };
const key = { projectId: "AC1", keyId: "AC1", keySecret: "credential" };
const numbers = (count) => Array.from({ length: count }, (_, i) => `+1202555${1000 + i}`);

const clients = {
  "sinch-sms": {
    create: (options) =>
      new SinchSmsClient({ servicePlanId: "AC1", apiToken: "credential", ...options }),
    longest: ["👋".repeat(2000)],
    report: (batch_id, recipient) => ({
      type: "recipient_delivery_report_sms",
      batch_id,
      recipient,
      status: "Delivered",
    }),
  },
  "sinch-conversation": {
    create: (options) => new SinchConversationClient({ ...key, appId: "APP", ...options }),
    longest: [],
    report: (message_id, identity) => ({
      message_delivery_report: { message_id, status: "READ", channel_identity: { identity } },
    }),
  },
  plivo: {
    create: (options) => new PlivoClient({ authId: "AC1", authToken: "credential", ...options }),
    longest: ["x".repeat(1600), "ê".repeat(737)],
    report: (MessageUUID, To) => ({ MessageUUID, To, Status: "sent" }),
  },
  twilio: {
    create: (options) =>
      new TwilioClient({ accountSid: "AC1", authToken: "credential", ...options }),
    longest: ["x".repeat(1600)],
    report: (MessageSid, To) => ({ MessageSid, To, MessageStatus: "sent" }),
  },
  telnyx: {
    create: (options) =>
      new TelnyxClient({ apiKey: "credential", messagingProfileId: "AC1", ...options }),
    longest: ["x".repeat(10 * 153), "ê".repeat(10 * 67)],
    report: (id, phone_number) => ({
      data: { event_type: "message.sent", payload: { id, to: [{ phone_number, status: "sent" }] } },
    }),
  },
  vonage: {
    create: (options) => new VonageClient({ apiKey: "AC1", apiSecret: "credential", ...options }),
    longest: ["x".repeat(1000)],
    report: (message_uuid, to) => ({ message_uuid, to, status: "submitted" }),
  },
  infobip: {
    create: (options) => new InfobipClient({ apiKey: "credential", ...options }),
    longest: ["x".repeat(25 * 153), `${"你".repeat(1333)}x`],
    report: (messageId, to) => ({ results: [{ messageId, to, status: { groupId: 3 } }] }),
  },
};

for (const [provider, { create, longest, report }] of Object.entries(clients)) {
  test(`${provider}: the result of a send matches its later status event`, async (t) => {
    const { url } = await providerApi(t);
    const result = await create({ baseUrl: url }).send({ ...hello, to: "0012025550101" });
    const [{ to, messageId }] = result.accepted;
    const { events: [event] } = await receive(
      callback(provider, report(messageId, "12025550101")),
      { secret: credentialOf(provider) },
    );
    assert.deepEqual([event.provider, event.messageId, event.to], [result.provider, messageId, to]);
  });

  test(`${provider}: limits are checked before any request`, async (t) => {
    const { url, requests } = await providerApi(t);
    const client = create({ baseUrl: url });
    const changes = [{ to: [] }, { to: "2025550101" }, { to: undefined }, { content: "" }, {
      callbackUrl: "hooks",
    }];
    changes.push(...longest.map((content) => ({ content: `${content}x` })));
    if (provider !== "infobip") changes.push({ to: numbers(client.maxRecipients + 1) });
    for (const change of changes) {
      await assert.rejects(client.send({ ...hello, ...change }), { code: "validation" });
    }
    assert.deepEqual(requests, []);
    for (const content of longest) {
      await client.send({ ...hello, content, to: numbers(client.maxRecipients) });
    }
  });

  test(`${provider}: a failed send is not repeated, and shows no credential`, async (t) => {
    const { url, requests } = await providerApi(t, ({ url, headers, body }, response) => {
      if (url.includes("oauth2")) return;
      response.statusCode = 502;
      return { text: `${headers.authorization} credential ${body}` };
    });
    const client = create({ baseUrl: url, callbackUrl: "https://a.test/?token=url-token" });
    const error = await rejection(client.send(hello));
    assert.deepEqual([error.code, error.outcomeUnknown], ["server", true]);
    const sends = requests.filter(({ url }) => !url.includes("oauth2"));
    assert.deepEqual(sends.map(({ body }) => body.includes("url-token")), [true]);
    const shown = inspect([error, client], { depth: 9, showHidden: true });
    for (const text of ["credential", "url-token", sends[0].headers.authorization.split(" ")[1]]) {
      assert(!shown.includes(text), text);
    }
  });
}

for (
  const [provider, reason] of [["plivo", "invalid number"], [
    "infobip",
    "REJECTED_DESTINATION",
  ]]
) {
  test(`${provider}: a recipient refused inside a 2xx is reported as refused`, async (t) => {
    const { url, sent } = await providerApi(t);
    const to = ["+12025550101", "+12025550100", "12025550101", "+12025550102"];
    assert.deepEqual(await clients[provider].create({ baseUrl: url }).send({ ...hello, to }), {
      provider,
      accepted: [to[0], to[3]].map((to, index) => ({ to, messageId: sent()[index].messageId })),
      refused: [{ to: to[1], reason }],
    });
  });

  test(`${provider}: a reply that does not account for everyone has an unknown outcome`, async (t) => {
    const { url } = await providerApi(t, () => ({ message_uuid: ["one"], messages: [] }));
    const sending = clients[provider].create({ baseUrl: url }).send({ ...hello, to: numbers(2) });
    await assert.rejects(sending, { code: "unexpected_response", outcomeUnknown: true });
  });
}

test("a number that Infobip rewrites does not cost the batch its ids", async (t) => {
  const messages = [["a", "12025551000"], ["b", "5215555550100"], ["c", "12025551001"]]
    .map(([messageId, destination]) => ({ messageId, destination }));
  const client = clients.infobip.create({
    baseUrl: (await providerApi(t, () => ({ messages }))).url,
  });
  const { accepted } = await client.send({ ...hello, to: [...numbers(2), "+525555550100"] });
  assert.deepEqual(accepted.map(({ messageId }) => messageId), ["a", "c", "b"]);
});

test("Infobip gets a version 3 request", async (t) => {
  const { url, requests } = await providerApi(t);
  await clients.infobip.create({ baseUrl: url }).send({
    ...hello,
    callbackUrl: "https://a.test/in",
  });
  assert.deepEqual([requests[0].url, requests[0].headers.authorization], [
    "/sms/3/messages",
    "App credential",
  ]);
  assert.deepEqual(JSON.parse(requests[0].body).messages, [{
    sender: "Acme",
    destinations: [{ to: "12025550101" }],
    content: { text: "Hi" },
    webhooks: { delivery: { url: "https://a.test/in" }, contentType: "application/json" },
  }]);
});

test("each client finds its provider's host", async () => {
  const hosts = [];
  const fetch = (url) => {
    hosts.push(new URL(url).origin);
    return Promise.resolve(Response.json({ access_token: "token" }));
  };
  for (
    const client of [
      clients["sinch-sms"].create({ fetch, region: "au" }),
      new SinchSmsClient({ ...key, fetch, region: "eu" }),
      clients["sinch-conversation"].create({ fetch, region: "br" }),
      clients.plivo.create({ fetch }),
      clients.infobip.create({ fetch, baseUrl: "abc.api.infobip.com" }),
    ]
  ) await rejection(client.send(hello));
  assert.deepEqual(hosts, [
    "https://au.sms.api.sinch.com",
    "https://auth.sinch.com",
    "https://zt.eu.sms.api.sinch.com",
    "https://auth.sinch.com",
    "https://br.conversation.api.sinch.com",
    "https://api.plivo.com",
    "https://abc.api.infobip.com",
  ]);
  assert.throws(() => new SinchSmsClient({ ...key, region: "au" }), /us or eu with a project/);
  assert.throws(() => new SinchSmsClient({}), /servicePlanId and apiToken/);
});

test("Sinch's dry run and reports come back in the SDK's words", async () => {
  const options = { provider: "sinch-sms", outcome: () => "failed" };
  const { client, settled } = createProviderSimulator(options);
  assert.deepEqual(await client.dryRun({ ...hello, content: "x".repeat(161) }), {
    recipientCount: 1,
    segments: 2,
    recipients: [{ to: hello.to, segments: 2 }],
  });
  const { accepted: [{ messageId }] } = await client.send({ ...hello, deliveryReport: "none" });
  await settled();
  assert.deepEqual(await client.getBatchReport(messageId), {
    messageId,
    total: 1,
    statuses: [{
      status: "failed",
      providerStatus: "Aborted",
      code: 404,
      count: 1,
      recipients: [hello.to],
    }],
  });
  assert.equal((await client.getRecipientReport(messageId, hello.to)).status, "failed");
});

test("only Sinch's full report lists recipients, and a malformed one is an error", async (t) => {
  const delivered = { code: 0, status: "Delivered", count: 2 };
  const report = { batch_id: "B1", total_message_count: 2, statuses: [delivered] };
  const recipients = numbers(2);
  const replies = {
    "B1/delivery_report?type=summary": report,
    "B1/delivery_report?type=full": {
      ...report,
      statuses: [{ ...delivered, recipients: recipients.map((number) => number.slice(1)) }],
    },
    "B2/delivery_report?type=summary": { ...report, total_message_count: null },
    [`B2/delivery_report/${hello.to}`]: {},
  };
  const api = await providerApi(t, ({ url }) => replies[url.split("/batches/")[1]]);
  const client = clients["sinch-sms"].create({ baseUrl: api.url });
  const expected = { status: "delivered", providerStatus: "Delivered", code: 0, count: 2 };
  assert.deepEqual((await client.getBatchReport("B1")).statuses, [expected]);
  const full = await client.getBatchReport("B1", { type: "full" });
  assert.deepEqual(full.statuses, [{ ...expected, recipients }]);
  await assert.rejects(client.getBatchReport("B2"), /"total_message_count" is not a number/);
  await assert.rejects(client.getRecipientReport("B2", hello.to), /not a recipient's report/);
});

test("an abort ends an inspection, even in a request whose failure would not", async (t) => {
  const cases = [
    { provider: "twilio", from: "+12025550199", optional: "/v1/Services" },
    { provider: "telnyx", optional: "/v2/public_key" },
  ];
  for (const { provider, from, optional } of cases) {
    const stop = new AbortController();
    const reason = new Error("Stopped");
    const api = await providerApi(t, ({ url }) => {
      if (!url.includes(optional)) return undefined;
      stop.abort(reason);
      return {};
    });
    const { lookUp } = clients[provider].create({ baseUrl: api.url });
    assert.equal(await rejection(lookUp.inspect(from, { signal: stop.signal })), reason, provider);
  }
});

test("a Plivo record with no time still gives its status", async (t) => {
  const api = await providerApi(t, () => ({ message_state: "delivered" }));
  const { lookUp } = clients.plivo.create({ baseUrl: api.url });
  assertFieldsOfEach(await lookUp.statuses([{ messageId: "m", to: hello.to }]), [
    { messageId: "m", status: "delivered", occurredAt: undefined },
  ]);
});

test("Infobip's violations are named in the error", async (t) => {
  const violations = [{ property: "messages[0].sender", violation: "is too long" }];
  const { url } = await providerApi(
    t,
    (_, response) =>
      response.writeHead(400).end(JSON.stringify({ description: "Bad request", violations })),
  );
  const client = clients.infobip.create({ baseUrl: url });
  await assert.rejects(client.send(hello), /sender.*is too long/);
  await assert.rejects(client.lookUp.inspect(undefined, {}), /sender.*is too long/);
});

test("WhatsApp takes a user id, and refuses a language with a dash", async (t) => {
  const client = clients["sinch-conversation"].create({ baseUrl: (await providerApi(t)).url });
  assert.equal(
    (await client.send({ to: "US.5550100abc", content: "Hi" })).accepted[0].to,
    "US.5550100abc",
  );
  await assert.rejects(
    client.sendTemplate({ to: hello.to, template: "t", language: "en-US" }),
    /underscore/,
  );
});

/** An API that numbers the tokens which it gives out, and answers the rest with `answer`. */
function tokenApi(t, answer) {
  let serial = 0;
  return providerApi(t, async (request, response) => {
    const reply = await answer?.(request, response);
    if (reply) return reply;
    if (request.url.includes("oauth2")) {
      return { access_token: `token-${++serial}`, expires_in: 3600 };
    }
    return { id: "B1", number_of_recipients: 1, number_of_messages: 1 };
  });
}

const tokensOf = (requests) =>
  requests.map(({ url, headers }) =>
    url.includes("oauth2") ? "fetch" : headers.authorization.split("-").pop()
  );

test("concurrent calls share one token, which is renewed before it expires", async (t) => {
  const clock = useClock(t);
  const { url, requests } = await tokenApi(t);
  const client = new SinchSmsClient({ ...key, baseUrl: url });
  await Promise.all([1, 2, 3].map(() => client.dryRun(hello)));
  await clock.advance(3_539_000);
  await client.dryRun(hello);
  await clock.advance(2_000);
  await Promise.all([1, 2].map(() => client.dryRun(hello)));
  assert.deepEqual(tokensOf(requests), ["fetch", "1", "1", "1", "1", "fetch", "2", "2"]);
});

for (
  const [challenge, expected] of [['Bearer error="token expired"', ["fetch", "1", "fetch", "2"]], [
    "Bearer",
    ["fetch", "1"],
  ]]
) {
  test(`a 401 with ${challenge} is sent ${expected.length / 2} time(s) in all`, async (t) => {
    const { url, requests } = await tokenApi(t, ({ url }, response) => {
      if (!url.includes("oauth2")) {
        return response.writeHead(401, { "www-authenticate": challenge }).end();
      }
    });
    await assert.rejects(new SinchSmsClient({ ...key, baseUrl: url }).send(hello), {
      code: "authentication",
    });
    assert.deepEqual(tokensOf(requests), expected);
  });
}

test("without a token nothing is sent, and the outcome is known", async (t) => {
  for (
    const [status, code] of [[400, "authentication"], [500, "server"], [200, "unexpected_response"]]
  ) {
    const { url, requests } = await tokenApi(
      t,
      (_, response) =>
        response.writeHead(status).end(status === 200 ? '{"accessToken":"private"}' : ""),
    );
    const error = await rejection(
      new SinchSmsClient({ ...key, baseUrl: url, maxRetries: 0 }).send(hello),
    );
    assert.deepEqual([error.code, error.outcomeUnknown, tokensOf(requests)], [code, false, [
      "fetch",
    ]]);
    assert.doesNotMatch(inspect(error), /private/);
  }
});

test("one caller's abort does not cost the others their token", async (t) => {
  const gate = Promise.withResolvers();
  const { url, requests } = await tokenApi(t, () => gate.promise);
  const client = new SinchSmsClient({ ...key, baseUrl: url });
  const controller = new AbortController();
  const [first, second] = [rejection(client.send(hello, controller)), client.send(hello)];
  await until(() => requests.length);
  controller.abort("enough");
  assert.equal(await first, "enough");
  gate.resolve();
  assert.equal((await second).accepted.length, 1);
  assert.deepEqual(tokensOf(requests), ["fetch", "1"]);
});
