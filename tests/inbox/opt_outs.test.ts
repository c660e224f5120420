// From a provider's signed callback to the opt-out list.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Inbox } from "@messaging/sdk/inbox";
import { receive } from "../package/consumer/vectors.js";
import { inbound } from "../support/events.ts";
import { assertFieldsOfEach } from "../support/fields.ts";
import { callback, secret } from "../support/providers.ts";
import { openInbox, openStore, stores } from "../support/stores.ts";

const ada = "+12025550142";
const sms = (
  from,
  body,
  more,
) => ["sinch-sms", { type: "mo_text", id: body, from, to: "12025550199", body, ...more }];
const chat = (channel, identity, contact_message) => [
  "sinch-conversation",
  {
    message: { id: crypto.randomUUID(), channel_identity: { channel, identity }, contact_message },
  },
];
const said = (text) => ({ text_message: { text } });
const infobip = (
  more,
) => ["infobip", { results: [{ messageId: "m", from: ada.slice(1), receivedAt: "", ...more }] }];
const plivo = (more) => ["plivo", { MessageUUID: crypto.randomUUID(), From: ada, ...more }];
const hoursAhead = (hours) => new Date(Date.now() + hours * 3_600_000).toISOString();

async function take(inbox, [provider, payload]) {
  const { events } = await receive(callback(provider, payload), { secret });
  await inbox.add(events);
  return events[0];
}

for (
  const [name, request, address, fields = {}] of [
    ["Mexico's 1", chat("WHATSAPP", "5215555550142", said("STOP")), "+525555550142", {
      intent: "opt-out",
    }],
    ["Argentina's 9", chat("WHATSAPP", "5491155550142", said("STOP")), "+541155550142"],
    ["Brazil's 9", chat("WHATSAPP", "551185550142", said("STOP")), "+5511985550142"],
    ["Côte d'Ivoire's prefix", chat("WHATSAPP", "22507550142", said("STOP")), "+2250707550142"],
    ["00", sms("00447700900123", "STOP"), "+447700900123", { from: "+447700900123" }],
    [
      "a button",
      chat("WHATSAPP", ada, {
        choice_response_message: { message_id: "m", postback_data: "m_Stop" },
      }),
      ada,
      {
        button: { text: "Stop", payload: "m_Stop" },
      },
    ],
    [
      "a button's payload",
      infobip({ message: { type: "BUTTON", text: "No thanks", payload: "OPT_OUT" } }),
      ada,
      {
        content: "No thanks",
      },
    ],
    [
      "an MMS",
      infobip({
        message: [{ contentType: "application/smil", value: "<smil/>" }, {
          contentType: "text/plain",
          value: "STOP",
        }, { contentType: "image/png", url: "https://a.test/1" }],
      }),
      ada,
      {
        content: "STOP",
        media: [{ url: "https://a.test/1", contentType: "image/png" }],
      },
    ],
    ["Viber", infobip({ message: { type: "TEXT", text: "STOP" } }), ada],
    [
      "a caption",
      infobip({ message: { type: "IMAGE", url: "https://a.test/1", caption: "STOP" } }),
      ada,
    ],
    [
      "a subject above it",
      infobip({
        event: "MO",
        content: [{ type: "SUBJECT", text: "Hi" }, { type: "TEXT", text: "STOP" }],
      }),
      ada,
      {
        subject: "Hi",
        content: "STOP",
      },
    ],
    [
      "Twilio's WhatsApp",
      ["twilio", { MessageSid: "m", From: `whatsapp:${ada}`, Body: "Nej", OptOutType: "STOP" }],
      ada,
      {
        channel: "whatsapp",
        answered: true,
      },
    ],
    [
      "Sent with no id",
      ["sent", {
        field: "message",
        sub_type: "message.received",
        payload: { from: ada, text: "STOP" },
      }],
      ada,
      {
        kind: "inbound",
      },
    ],
    ["Plivo's status", plivo({ To: ada, Status: "failed", ErrorCode: "200" }), ada, {
      failureCause: "opted-out",
    }],
    ["Twilio's status", ["twilio", {
      MessageSid: "m",
      To: ada,
      MessageStatus: "failed",
      ErrorCode: "21610",
    }], ada],
    ["Sinch's toll-free status", ["sinch-sms", {
      type: "recipient_delivery_report_sms",
      batch_id: "b",
      recipient: ada,
      status: "Failed",
      code: 257,
      applied_originator: "18005550199",
    }], ada],
    ["Sinch's notification", ["sinch-conversation", {
      opt_out_notification: { identity: ada.slice(1), status: "OPT_OUT_SUCCEEDED" },
    }], ada],
    ["Sent's event", ["sent", {
      field: "contact",
      event: "contact.opt_out",
      payload: { phone_number: ada, opt_out: true },
    }], ada],
  ]
) {
  test(`an opt-out is heard through ${name}`, async (t) => {
    const inbox = await openInbox(t, "sqlite::memory:");
    const event = await take(inbox, request);
    assert.deepEqual({ ...event, ...fields }, event);
    assert(await inbox.optOuts.has(address));
    if (event.kind === "inbound") assert(await inbox.lastInboundAt(address));
  });
}

for (
  const [name, request, fields] of [
    ["a Telegram id", chat("TELEGRAM", "12025550142", said("stop")), {
      from: "telegram:12025550142",
    }],
    [
      "a Messenger id",
      infobip({ event: "MO", channel: "MESSENGER", content: [{ text: "stop" }] }),
      { from: "messenger:12025550142" },
    ],
    ["a typing indicator", infobip({ event: "TYPING_STARTED" }), {
      kind: "other",
      type: "TYPING_STARTED",
    }],
    ["a seen report", infobip({ to: ada, seenAt: "2026-01-02T03:04:05.000+0000" }), {
      status: "read",
    }],
    ["a barred number", ["sinch-sms", {
      type: "recipient_delivery_report_sms",
      batch_id: "b",
      recipient: ada,
      status: "Failed",
      code: 257,
    }], { failureCause: "recipient" }],
    ["a failed notification", ["sinch-conversation", {
      opt_out_notification: { identity: ada, status: "OPT_OUT_FAILED" },
    }], { kind: "other" }],
    ["HELP", sms(ada, "help"), { intent: "help" }],
  ]
) {
  test(`${name} opts no phone number out`, async (t) => {
    const inbox = await openInbox(t, "sqlite::memory:");
    const event = await take(inbox, request);
    assert.deepEqual([{ ...event, ...fields }, await inbox.optOuts.has(ada)], [event, false]);
  });
}

test("a status from a 00 number keeps the key that it had in format 1", async (t) => {
  const report = {
    type: "recipient_delivery_report_sms",
    batch_id: "b",
    recipient: "00447700900123",
    status: "Delivered",
    code: 0,
  };
  const { key, to } = await take(await openInbox(t, "sqlite::memory:"), ["sinch-sms", report]);
  assert.deepEqual([key, to], ["sinch-sms:status:b:+00447700900123:Delivered:0", "+447700900123"]);
});

for (const { name, options, create } of stores) {
  const it = (title, body) =>
    test(
      `${name}: ${title}`,
      options,
      async (t) => await body(await openInbox(t, await create(t)), t),
    );

  it("Plivo's own reading of Yes lifts only Plivo's opt-out", async (inbox) => {
    const [stop, yes] = [
      () => plivo({ Text: "STOP" }),
      () => plivo({ Text: "Yes", MessageIntent: "optin" }),
    ];
    for (const request of [stop, yes]) await take(inbox, request());
    assert.equal(await inbox.optOuts.has(ada), false);
    await inbox.optOuts.add(ada, { note: "By phone" });
    for (const request of [yes, stop, yes]) await take(inbox, request());
    assert.equal(await inbox.optOuts.has(ada), true);
    await take(inbox, plivo({ Text: "START", MessageIntent: "optin" }));
    assert.equal(await inbox.optOuts.has(ada), false);
    assertFieldsOfEach((await inbox.optOuts.history(ada)).slice(0, 5), [
      { words: "START", source: "plivo", ignored: undefined },
      { words: "Yes", source: "plivo", ignored: true },
      { words: "STOP", source: "plivo", ignored: undefined },
      { words: "Yes", source: "plivo", ignored: true },
      { words: "By phone", source: "manual", ignored: undefined },
    ]);
  });

  it("a START from the future, or redelivered after pruning, does not undo a STOP", async (inbox) => {
    const starts = [inbound(ada, "START", { occurredAt: hoursAhead(3) }), inbound(ada, "START")];
    await inbox.add(starts);
    await inbox.add([inbound(ada, "STOP", { occurredAt: hoursAhead(-0.01) })]);
    const worker = inbox.work(() => {});
    await inbox.idle();
    await worker.stop();
    assert.equal(await inbox.prune({ olderThanMs: 0 }), 3);
    await inbox.add(starts);
    assert.equal(await inbox.optOuts.has(ada), true);
  });

  it("doubtful replies are listed until somebody judges them", async (inbox) => {
    const [bo, cy] = ["+12025550143", "+12025550144"];
    await inbox.add([
      inbound(ada, "Cancel my 3pm"),
      inbound(bo, "Wrong number"),
      inbound(cy, "Hello"),
    ]);
    assert((await take(inbox, sms("07700900123", "STOP"))).noCountryCode);
    assert((await take(inbox, sms("2025550145", "Hi"))).noCountryCode);
    const listed = async () =>
      (await inbox.optOuts.doubtful()).map(({ address, why }) => [address, why]).sort();
    assert.deepEqual(await listed(), [[ada, "wording"], [bo, "wording"], [
      "07700900123",
      "no country code",
    ]]);
    await inbox.optOuts.add(bo);
    for (const address of [ada, "07700900123"]) assert(await inbox.optOuts.dismiss(address));
    assert.deepEqual([await listed(), await inbox.optOuts.has(ada)], [[], false]);
  });

  it("the inbox's own keywords decide, unless the provider has blocked them", async (_, t) => {
    const keywords = { optOut: ["HALT"], ignore: ["CANCEL"] };
    const inbox = new Inbox(await openStore(t, await create(t)), { keywords });
    await take(inbox, sms(ada, "Cancel"));
    await take(inbox, sms("+12025550143", "halt"));
    await take(inbox, plivo({ From: "+12025550144", Text: "Cancel", MessageIntent: "optout" }));
    assert.deepEqual(await Array.fromAsync(inbox.list(), ({ event }) => event.intent), [
      "opt-out",
      "opt-out",
      undefined,
    ]);
    assert.deepEqual((await inbox.optOuts.list()).map(({ address }) => address.slice(-2)), [
      "43",
      "44",
    ]);
    await inbox.close();
  });
}
