import assert from "node:assert/strict";
import { test } from "node:test";
import vectors from "../fixtures/webhook_vectors.json" with { type: "json" };
import { compare, receive, receiveVector } from "../package/consumer/vectors.js";
import { assertFieldsOfEach } from "../support/fields.ts";
import { callback, credentialOf, providers } from "../support/providers.ts";

async function eventsOf(provider, payload, options) {
  const { status, events, reason } = await receive(callback(provider, payload, options), {
    secret: credentialOf(provider),
  });
  assert.equal(status, 200, reason);
  assert.deepEqual(events, JSON.parse(JSON.stringify(events)));
  return events;
}

const pick = (event, expected) =>
  assert.deepEqual(
    Object.fromEntries(Object.keys(expected).map((key) => [key, event[key]])),
    expected,
  );

test("every vector gives its verdict and its events, each with a key of its own", async () => {
  const keys = [];
  for (const vector of vectors) {
    const result = await receiveVector(vector);
    assert.deepEqual(...compare(vector, result));
    assert(result.events.every(({ provider }) => provider === vector.provider));
    const own = result.events.filter(({ kind }) => kind !== "other").map(({ key }) => key);
    // These deliver an earlier vector's event again.
    const isRepeat = /^(telnyx|vonage): .*(second attempt|300 s old|hours old|indented)/;
    if (isRepeat.test(vector.name)) assert(keys.includes(own[0]), vector.name);
    else keys.push(...own);
  }
  assert.equal(new Set(keys).size, keys.length);
});

const reports = {
  "sinch-sms": [
    (status) => ({ type: "recipient_delivery_report_sms", batch_id: "m", recipient: "1", status }),
    { Queued: "queued", Dispatched: "sent", Delivered: "delivered", Unknown: "unknown" },
    ["Aborted", "Cancelled", "Rejected", "Deleted", "Failed", "Expired"],
  ],
  "sinch-conversation": [
    (status) => ({ message_delivery_report: { message_id: "m", status } }),
    {
      QUEUED: "queued",
      SWITCHING_CHANNEL: "queued",
      QUEUED_ON_CHANNEL: "sent",
      DELIVERED: "delivered",
      READ: "read",
    },
    ["FAILED"],
  ],
  plivo: [
    (Status) => ({ MessageUUID: "m", Status }),
    { queued: "queued", sent: "sent", delivered: "delivered", read: "read" },
    ["undelivered", "failed", "rejected"],
  ],
  infobip: [
    (groupName) => ({ results: [{ messageId: "m", status: { groupName } }] }),
    { ACCEPTED: "queued", PENDING: "sent", DELIVERED: "delivered" },
    ["UNDELIVERABLE", "EXPIRED", "REJECTED"],
  ],
  telnyx: [
    (status) => ({
      data: { event_type: "message.finalized", payload: { id: "m", to: [{ status }] } },
    }),
    {
      queued: "queued",
      sending: "queued",
      sent: "sent",
      delivery_unconfirmed: "sent",
      delivered: "delivered",
      read: "read",
    },
    ["sending_failed", "delivery_failed", "expired"],
  ],
  vonage: [
    (status) => ({ message_uuid: "m", status }),
    { submitted: "sent", delivered: "delivered", read: "read" },
    ["rejected", "undeliverable"],
  ],
  sent: [
    (message_status) => ({ field: "message", payload: { message_id: "m", message_status } }),
    {
      QUEUED: "queued",
      ROUTED: "queued",
      SCHEDULED: "queued",
      SENT: "sent",
      DELIVERED: "delivered",
      READ: "read",
    },
    ["FAILED", "FILTERED", "BLOCKED", "CANCELLED"],
  ],
};

for (const [provider, [payload, statuses, failures]] of Object.entries(reports)) {
  test(`${provider}: every status is mapped, and keyed the same when redelivered`, async () => {
    const expected = [...Object.entries(statuses), ...failures.map((word) => [word, "failed"])];
    expected.push(["constructor", "unknown"]);
    const keys = new Set();
    for (const [providerStatus, status] of expected) {
      const [event] = await eventsOf(provider, payload(providerStatus), { id: providerStatus });
      pick(event, { status, providerStatus });
      const retry = { id: providerStatus, nonce: "9", time: Math.floor(Date.now() / 1000) + 5 };
      assert.equal((await eventsOf(provider, payload(providerStatus), retry))[0].key, event.key);
      keys.add(event.key);
    }
    assert.equal(keys.size, expected.length);
  });
}

test("failure reasons are kept, and times come out in ISO 8601", async () => {
  const first = async (name) =>
    (await receiveVector(vectors.find((v) => v.name.includes(name)))).events[0];
  pick(await first("Aborted 412"), {
    failureReason: "412: region not enabled",
    occurredAt: "2026-01-15T11:59:58.250Z",
  });
  pick(await first("V3 with port"), {
    failureReason: "30: stopped by a spam filter",
    occurredAt: "2026-09-21T14:13:15.120345Z",
    bodyAuthenticated: true,
  });
  pick(await first("V2 delivered"), { failureReason: undefined, bodyAuthenticated: false });
  pick(await first("one v3 report"), {
    failureReason: undefined,
    occurredAt: "2026-09-21T14:13:18.250Z",
  });
  assert.match((await first("outside the 24h")).failureReason, /^OUTSIDE_ALLOWED_SENDING_WINDOW/);
  assert.match((await first("v2 reports")).failureReason, /^EXPIRED_EXPIRED/);
  assert.match((await first("version 2 failed")).failureReason, /: /);
  pick(await first("Ma-V2"), { intent: "opt-out" });
  assert.equal((await first("OPT_OUT")).type, "opt_out_notification");
});

test("attachments are listed, for every provider that has them", async () => {
  const [from, url] = ["12025550142", "https://cdn.example.test/a.png"];
  for (
    const [provider, payload, media] of [
      ["sinch-sms", {
        type: "mo_media",
        id: "m",
        from,
        body: {
          message: "Look",
          media: [{ url, content_type: "image/png" }, { status: "Failed" }],
        },
      }, [{ url, contentType: "image/png" }]],
      ["sinch-conversation", {
        message: {
          id: "m",
          channel_identity: { identity: from },
          contact_message: { media_card_message: { url, caption: "Look" } },
        },
      }, [{ url }]],
      ["plivo", {
        MessageUUID: "m",
        From: from,
        Body: "Look",
        Media10: "c",
        Media2: "b",
        Media0: "a",
        MediaCount: "3",
      }, [
        { url: "a" },
        { url: "b" },
        { url: "c" },
      ]],
      ["infobip", {
        results: [{
          event: "MO",
          messageId: "m",
          sender: from,
          content: [{ text: "Look" }, { url }],
        }],
      }, [{ url }]],
      ["sent", {
        field: "messages",
        value: { message_id: "m", from, text: "Look", media: [{ url, mime_type: "image/png" }] },
      }, [{ url, contentType: "image/png" }]],
    ]
  ) {
    pick((await eventsOf(provider, payload))[0], { from: `+${from}`, content: "Look", media });
  }
});

test("a batch keeps what is understood, and the rest comes as one other event", async () => {
  const results = Array.from(
    { length: 2000 },
    (_, i) => ({ messageId: `${i}`, status: { groupId: 3 } }),
  );
  const events = await eventsOf("infobip", { results: [...results, 7] });
  assert.deepEqual(events.map(({ raw }) => raw), [...results, { results: [...results, 7] }]);
  assert.deepEqual([events[0].status, events.at(-1).kind], ["delivered", "other"]);
});

test("a recipient's report and the full report of its batch are one event", async () => {
  const report = { batch_id: "m", status: "Delivered", code: "0", recipient: "+12025550101" };
  const [single] = await eventsOf("sinch-sms", {
    type: "recipient_delivery_report_sms",
    ...report,
  });
  const statuses = [{ status: "Delivered", code: 0, recipients: ["12025550101", "12025550102"] }];
  const full = await eventsOf("sinch-sms", {
    type: "delivery_report_sms",
    batch_id: "m",
    statuses,
  });
  assert.deepEqual(full.map(({ key }) => key === single.key), [true, false]);
});

test("our own message to a contact, or a status with no id, is kept as other", async () => {
  const message = (direction) => ({
    message: {
      id: "m",
      direction,
      channel_identity: { channel: "SMS", identity: "12025550142" },
      contact_message: { text_message: { text: "STOP" } },
    },
  });
  const cases = [
    { provider: "sinch-conversation", payload: message("TO_APP"), kind: "inbound" },
    { provider: "sinch-conversation", payload: message("TO_CONTACT"), kind: "other" },
    { provider: "plivo", payload: { Status: "delivered" }, kind: "other" },
  ];
  for (const { provider, payload, kind } of cases) {
    assertFieldsOfEach(await eventsOf(provider, payload), [{ kind }]);
  }
});

test("Sent's version 1 id is the endpoint's, so it is not the key", async () => {
  const keyOf = async (n) =>
    (await eventsOf("sent", { n }, { prefix: "x-webhook-", id: "endpoint" }))[0].key;
  assert.equal(await keyOf(1), await keyOf(1));
  assert.notEqual(await keyOf(1), await keyOf(2));
  assert.equal((await eventsOf("sent", {}, { prefix: "svix-" })).length, 1);
});

for (const provider of providers) {
  test(`${provider}: an authentic payload that is not understood is kept as other`, async () => {
    const keys = new Set();
    const bodies = [
      "",
      "not json",
      "null",
      '{"type":"mo_text"}',
      `${"[".repeat(1e5)}${"]".repeat(1e5)}`,
    ];
    for (const [id, body] of bodies.entries()) {
      const [event, ...more] = await eventsOf(provider, body, { id: `m${id}` });
      assert.deepEqual([event.kind, typeof event.type, more], ["other", "string", []]);
      keys.add(event.key);
    }
    assert.equal(keys.size, bodies.length);
  });
}

test("an inbound message names the message that it quotes", async () => {
  const quoted = [];
  for (const vector of vectors.filter(({ body }) => /reply_to|OriginalReplied/.test(body))) {
    const { events: [{ provider, replyTo }] } = await receiveVector(vector);
    assert(vector.body.includes(replyTo));
    quoted.push(provider);
  }
  assert.deepEqual(quoted, ["sinch-conversation", "twilio"]);
});
