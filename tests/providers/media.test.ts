import assert from "node:assert/strict";
import { test } from "node:test";
import { MessagingClient } from "@messaging/sdk";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { createProviderSimulator } from "@messaging/sdk/testing";
import { ada, bo, hello, onEachStore, soon } from "../support/outboxes.ts";
import { failing, fakeSender, rateLimited } from "../support/senders.ts";
import { openInbox } from "../support/stores.ts";
import { defer } from "../support/tools.ts";

const mediaUrls = ["https://files.example.test/a.png"];
const from = "+12025550199";
const takesMedia = (answer, provider) => fakeSender(answer, { provider, profile: { maxMedia: 2 } });

for (
  const provider of [
    "twilio",
    "plivo",
    "infobip",
    "sinch-sms",
    "sinch-conversation",
    "telnyx",
    "vonage",
  ]
) {
  test(`${provider} sends media with no text, and reports on it`, async (t) => {
    const inbox = await openInbox(t, "sqlite::memory:");
    const network = createProviderSimulator({ provider, inbox });
    defer(t, () => network.close());
    const outbox = new Outbox(inbox, { client: network.client, from });
    await outbox.send({ key: "k", to: ada, mediaUrls });
    await network.settled();
    assert.deepEqual(network.sent.map((sent) => [sent.content, sent.mediaUrls]), [["", mediaUrls]]);
    const record = await outbox.get("k");
    assert.deepEqual([record.mediaUrls, record.delivery], [mediaUrls, "delivered"]);
  });
}

onEachStore("what cannot carry the media refuses or is passed over", async ({ inbox }) => {
  const [textOnly, able] = [fakeSender(), takesMedia(undefined, "b")];
  for (const client of [textOnly, new MessagingClient({ apiKey: "key", fetch: assert.fail })]) {
    await assert.rejects(
      new Outbox(inbox, { client, from }).send({ ...hello, mediaUrls }),
      /cannot send media/,
    );
  }
  const client = takesMedia(failing(rateLimited()), "a");
  const outbox = new Outbox(inbox, {
    client,
    from,
    fallbacks: [{ client: textOnly }, { client: able }],
  });
  assert.equal((await outbox.send({ ...hello, mediaUrls })).provider, "b");
  assert.deepEqual([textOnly.messages, able.messages[0].mediaUrls], [[], mediaUrls]);
  for (
    const bad of [
      ["file:///a.png"],
      [`${mediaUrls[0]} x`],
      Array(3).fill(mediaUrls[0]),
      mediaUrls[0],
    ]
  ) {
    await assert.rejects(outbox.send({ ...hello, key: "k2", mediaUrls: bad }), /mediaUrls/);
  }
});

onEachStore("media can be updated, and is erased with the text", async ({ on, inbox }) => {
  const { outbox } = on(undefined, { client: takesMedia() });
  await outbox.send({ ...hello, sendAt: soon(60_000) });
  const { content, mediaUrls: urls } = await outbox.update("k", { mediaUrls });
  assert.deepEqual([content, urls], ["Hi", mediaUrls]);
  await inbox.forget([ada]);
  assert.doesNotMatch(
    JSON.stringify(await inbox.store.database.read("SELECT document FROM inbox_messages")),
    /example/,
  );
});

onEachStore(
  "a broadcast fills fields into its URLs as text, and media is part of its identity",
  async ({ on }) => {
    const client = takesMedia();
    const { outbox } = on(undefined, { client });
    const recipients = [{ phone: ada, code: "a/b?c d" }, { phone: bo, code: "é" }];
    const list = { outbox, content: "Your ticket", recipients };
    const plain = await broadcast(list);
    const withMedia = await broadcast({
      ...list,
      mediaUrls: ["https://files.example.test/{code}.png"],
    });
    assert.notEqual(withMedia.id, plain.id);
    assert.equal((await broadcast({ ...list, mediaUrls: [] })).id, plain.id);
    assert.deepEqual(client.messages.flatMap(({ mediaUrls = [] }) => mediaUrls), [
      "https://files.example.test/a%2Fb%3Fc%20d.png",
      "https://files.example.test/%C3%A9.png",
    ]);
  },
);
