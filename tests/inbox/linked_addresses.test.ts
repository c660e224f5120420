import assert from "node:assert/strict";
import { inbound } from "../support/events.ts";
import { onEachStore } from "../support/outboxes.ts";

const [oldNumber, userId, newNumber] = [
  "+12025550101",
  "US.13491208655302741918",
  "+12025550102",
];

onEachStore(
  "a STOP bars an address that is linked with its writer only through a third",
  async ({ on, inbox }) => {
    const { outbox, requests } = on();
    await inbox.add([
      inbound(oldNumber, "Hi", { samePerson: [oldNumber, userId] }),
    ]);
    await inbox.add([
      inbound(newNumber, "Hi again", { samePerson: [userId, newNumber] }),
    ]);
    await inbox.add([inbound(newNumber, "STOP")]);

    const message = await outbox.send({
      key: "offer",
      to: oldNumber,
      content: "Half price",
    });

    assert.equal(message.state, "skipped");
    assert.deepEqual(requests, []);
  },
);
