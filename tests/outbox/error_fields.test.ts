import assert from "node:assert/strict";
import { test } from "node:test";
import { Outbox } from "@messaging/sdk/outbox";
import { createProviderSimulator } from "@messaging/sdk/testing";
import { hello } from "../support/outboxes.ts";
import { openInbox } from "../support/stores.ts";
import { rejection } from "../support/wait.ts";

test("a refused edit names the field that is at fault", async (t) => {
  const { client } = createProviderSimulator({ provider: "twilio" });
  const outbox = new Outbox(await openInbox(t, "sqlite::memory:"), { client, from: "Acme" });
  await outbox.enqueue(hello);
  for (
    const changes of [
      { content: "a".repeat(1_601) },
      { mediaUrls: ["a.png"] },
      { mediaUrls: ["https://files.example.test/a b.png"] },
      { from: "whatsapp:+12025550199" },
      { sendAt: "tomorrow" },
      { sendAt: "1999-01-01T00:00Z" },
      { expiresAt: "2040-01-01T00:00Z", sendAt: "2041-01-01T00:00Z" },
    ]
  ) {
    const error = await rejection(outbox.update(hello.key, changes));
    assert.equal(error.field.split("[")[0], Object.keys(changes)[0], error.message);
  }
});
