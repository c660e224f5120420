// A provider that the SDK has never heard of, written with public exports alone.

import assert from "node:assert/strict";
import { ApiError, createWebhookHandler, verifySignature } from "@messaging/sdk";
import { Outbox } from "@messaging/sdk/outbox";
import { recordingServer } from "../support/net.ts";
import { ada, bo, onEachStore } from "../support/outboxes.ts";
import { hmac } from "../support/webhooks.ts";

const FAILURES = {
  E_FROM: { fault: "sender", description: "the sender is not yours" },
  E_STOP: { fault: "recipient", cause: "opted-out" },
};

const pigeonClient = (url) => ({
  provider: "pigeon",
  maxRecipients: 1,
  profile: { channels: ["sms"], maxMedia: 1, readFailure: (code) => FAILURES[code] },
  async send(message) {
    const response = await fetch(url, { method: "POST", body: JSON.stringify(message) });
    const { status, headers } = response;
    const body = await response.json();
    if (!response.ok) throw new ApiError("Refused", { status, headers, body });
    return {
      provider: "pigeon",
      accepted: [{ to: message.to[0], messageId: body.id }],
      refused: [],
    };
  },
});

const pigeonWebhooks = {
  provider: "pigeon",
  verify: ({ body, headers }) => verifySignature(body, headers.get("x-signature"), "secret"),
  parse({ body }) {
    const raw = JSON.parse(new TextDecoder().decode(body));
    const common = { provider: "pigeon", key: `pigeon:${raw.id}`, messageId: raw.id, raw };
    return raw.state
      ? [{ ...common, kind: "status", status: raw.state, providerStatus: raw.state }]
      : [{ ...common, kind: "inbound", from: raw.from, content: raw.text }];
  },
};

onEachStore(
  "an invented provider sends media, reports, refuses a sender and passes on a STOP",
  async ({ t, inbox }) => {
    const api = await recordingServer(t, ({ body }, response) => {
      const { from, to } = JSON.parse(body);
      const code = from !== "Acme" ? "E_FROM" : to[0] === bo && "E_STOP";
      return code ? response.writeHead(400).end(JSON.stringify({ code })) : { id: "p1" };
    });
    const outbox = new Outbox(inbox, { client: pigeonClient(api.url), from: "Acne" });
    const handle = createWebhookHandler({ source: pigeonWebhooks, inbox });
    function post(payload) {
      const body = JSON.stringify(payload);
      return handle(
        new Request(api.url, {
          method: "POST",
          body,
          headers: { "x-signature": hmac("secret", body) },
        }),
      );
    }

    const mediaUrls = ["https://files.example.test/a.png"];
    await assert.rejects(outbox.send({ key: "k", to: ada, mediaUrls }));
    const { state, fault, reason } = await outbox.get("k");
    assert.deepEqual([state, fault, reason], [
      "pending",
      "sender",
      "E_FROM: the sender is not yours (Refused)",
    ]);
    await outbox.resend("k", { from: "Acme" });
    assert.deepEqual(JSON.parse(api.requests[1].body).mediaUrls, mediaUrls);

    await post({ id: "p1", state: "delivered" });
    assert.equal((await outbox.get("k")).delivery, "delivered");
    await post({ id: "p2", from: ada, text: "STOP" });
    assert.equal(
      (await outbox.send({ key: "k2", from: "Acme", to: ada, content: "Hi" })).state,
      "skipped",
    );
    await outbox.send({ key: "k3", from: "Acme", to: bo, content: "Hi" });
    assert.equal(await inbox.optOuts.has(bo), true);
  },
);
