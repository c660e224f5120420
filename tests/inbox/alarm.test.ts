import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { openDurableObjectStore } from "@messaging/sdk/durable-object";
import { Inbox } from "@messaging/sdk/inbox";
import { Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { hello, soon } from "../support/outboxes.ts";
import { fakeSender } from "../support/senders.ts";
import { defer } from "../support/tools.ts";

const MINUTE_MS = 60_000;

/** Stands in for a Durable Object's storage. While it `isDown`, every statement fails. */
function objectStorage(t) {
  const database = new DatabaseSync(":memory:");
  defer(t, () => database.close());
  let alarm = null;
  const storage = {
    isDown: false,
    sql: {
      exec(query, ...bindings) {
        if (storage.isDown) throw new Error("The storage is down");
        const rows = database.prepare(query).all(...bindings);
        return { toArray: () => rows };
      },
    },
    async transaction(work) {
      database.exec("BEGIN");
      try {
        const result = await work();
        database.exec("COMMIT");
        return result;
      } catch (error) {
        database.exec("ROLLBACK");
        throw error;
      }
    },
    getAlarm: () => Promise.resolve(alarm),
    setAlarm: (time) => Promise.resolve(void (alarm = time)),
  };
  return storage;
}

const DRAINS = {
  inbox: (inbox) => inbox.drain(() => {}),
  outbox: (inbox) => new Outbox(inbox, { client: fakeSender(), from: "Acme" }).drain(),
};

for (const [name, drain] of Object.entries(DRAINS)) {
  test(`a drain of the ${name} that fails asks the host's alarm to wake it again`, async (t) => {
    const storage = objectStorage(t);
    const inbox = new Inbox(await openDurableObjectStore(storage));
    defer(t, () => inbox.close());
    assert.equal(await storage.getAlarm(), null);
    const began = Date.now();

    storage.isDown = true;
    await assert.rejects(drain(inbox), /The storage is down/);

    const alarm = await storage.getAlarm();
    assert(
      alarm > began && alarm <= Date.now() + MINUTE_MS,
      `The alarm is set for ${alarm}`,
    );
  });
}

test("an alarm that lies in the past is set again when work is stored", async (t) => {
  useClock(t);
  const storage = objectStorage(t);
  const inbox = new Inbox(await openDurableObjectStore(storage));
  defer(t, () => inbox.close());
  const outbox = new Outbox(inbox, { client: fakeSender(), from: "Acme" });
  await storage.setAlarm(Date.now() - MINUTE_MS);
  await outbox.enqueue({ ...hello, sendAt: soon(MINUTE_MS) });
  assert.equal(await storage.getAlarm(), Date.now());
});

test("a drain brings forward a later alarm that the application has set", async (t) => {
  const storage = objectStorage(t);
  const inbox = new Inbox(await openDurableObjectStore(storage));
  defer(t, () => inbox.close());
  const outbox = new Outbox(inbox, { client: fakeSender(), from: "Acme" });
  const sendAt = soon(MINUTE_MS);
  await outbox.enqueue({ ...hello, sendAt });
  await storage.setAlarm(Date.now() + 60 * MINUTE_MS);
  await outbox.drain();
  assert.equal(await storage.getAlarm(), +sendAt);
});
