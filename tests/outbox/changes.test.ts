// Repeats, updates and resends, and the input that is refused because it would send the wrong
// thing.

import assert from "node:assert/strict";
import { ApiError } from "@messaging/sdk";
import { broadcast } from "@messaging/sdk/broadcast";
import { MessageStateError, Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { inbound, status } from "../support/events.ts";
import { assertFields } from "../support/fields.ts";
import { ada, bo, hello, onEachStore as it, QUICK, soon, untilState } from "../support/outboxes.ts";
import { failing, forbidden, lostReply, rateLimited } from "../support/senders.ts";

it("a repeat of a pending key says what differs, and update changes it", async ({ on, inbox }) => {
  const { outbox, requests } = on();
  const first = { ...hello, sendAt: soon(600_000) };
  const flags = async (more) => {
    const { earlier, differs } = await outbox.send({ ...first, ...more });
    return { earlier, differs };
  };
  assert.deepEqual(await flags(), { earlier: undefined, differs: undefined });
  assert.deepEqual(await flags(), { earlier: true, differs: undefined });
  assert.deepEqual(await flags({ content: "New" }), { earlier: true, differs: true });
  assert.deepEqual(await flags({ sendAt: soon(900_000) }), { earlier: true, differs: true });

  const reader = new Outbox(inbox);
  const sendAt = soon(900_000);
  assert.equal((await reader.update("k", { sendAt })).sendAt, sendAt.toISOString());
  await assert.rejects(reader.update("k", { expiresAt: soon(1_000) }), /later than sendAt/);
  await assert.rejects(reader.update("k", { content: "x".repeat(1_601) }), /limit/);
  await assert.rejects(reader.update("k", { to: bo }), /recipient cannot be changed/);
  await assert.rejects(reader.update("k", {}), /at least one/);
  const updated = await outbox.update("k", { content: "New", from: "Other", sendAt: null });
  assert.deepEqual([updated.state, requests], ["pending", []]);
  outbox.work(QUICK);
  await untilState(outbox, "k", "sent");
  assert.deepEqual(requests.map(({ from, content }) => [from, content]), [["Other", "New"]]);
  await assert.rejects(outbox.update("k", { content: "Late" }), {
    problem: "conflict",
    code: "validation",
  });
  await assert.rejects(
    outbox.update("x", { content: "Hi" }),
    (error) => error instanceof MessageStateError && error.problem === "not_found",
  );
});

it("resend corrects the sender of a message that is pending", async ({ on }) => {
  const { outbox } = on((_, { from }) => from === "Acme" ? Promise.reject(forbidden()) : undefined);
  await assert.rejects(outbox.send(hello));
  const resent = await outbox.resend("k", { from: "Right" });
  assertFields(resent, { state: "sent", from: "Right", earlier: undefined });
});

it("a mistake in a time or in an option's name is refused", async ({ on, inbox }) => {
  const { outbox, requests, client } = on();
  const sendAt = soon(600_000);
  const inZone = (timeZone) => ({ hours: { from: "08:00", to: "21:00", timeZone } });
  for (
    const [change, cause] of [
      ...["send_at", "sendat", "SendAt", "sendAT", "snedAt", "scheduledAt"].map((
        name,
      ) => [{ [name]: sendAt }, /Did you mean sendAt/]),
      [{ expires_at: sendAt }, /Did you mean expiresAt/],
      [{ sendAt: new Date(sendAt / 1000) }, /year 1970.*milliseconds/],
      [{ expiresAt: new Date(sendAt * 1000) }, /milliseconds/],
      [{ sendAt: sendAt / 1000 }, /must be a Date/],
      [{ sendAt, expiresAt: soon(1_000) }, /later than sendAt/],
      [inZone("BST"), /Europe\/London or Asia\/Dhaka/],
      [inZone("ist"), /Asia\/Kolkata, Europe\/Dublin/],
      [inZone("AEST"), /IANA/],
    ]
  ) await assert.rejects(outbox.send({ ...hello, ...change }), cause);
  const list = { outbox, content: "Hi", recipients: [ada] };
  await assert.rejects(broadcast({ ...list, dry_run: true }), /Did you mean dryRun/);
  await assert.rejects(broadcast({ ...list, send_at: sendAt }), /Did you mean sendAt/);
  await assert.rejects(broadcast({ ...list, client }), /leave out inbox, client/);
  assert.throws(() => new Outbox(inbox, { client, quietHours: {} }), /Did you mean hours/);
  assert.deepEqual(requests, []);

  const own = { customerId: 7, send_at: "2027-01-01", sendAt, ...inZone("CET") };
  assert.equal((await outbox.send({ ...hello, ...own })).state, "pending");
});

it("the provider is told to give up when the hours close", async ({ t, on }) => {
  useClock(t).setDate(Date.parse("2099-07-01T19:50:00Z"));
  const { outbox, requests } = on(undefined, {
    hours: { from: "08:00", to: "21:00", timeZone: "Europe/London" },
  });
  await outbox.send(hello);
  await outbox.send({ ...hello, key: "sooner", expiresAt: "2099-07-01T19:59:00Z" });
  await broadcast({ outbox, content: "Hi", recipients: [bo] });
  assert.deepEqual(requests.map(({ expiresAt }) => expiresAt.slice(11, 16)), [
    "20:00",
    "19:59",
    "20:00",
  ]);
});

it("a word that the inbox ignores is no request for help, in any process", async ({ on, another }) => {
  const receiver = await another({ keywords: { ignore: ["INFO"] } });
  const info = inbound(ada, "INFO", { intent: "help" });
  await receiver.add([inbound(ada, "STOP"), info]);
  const { outbox, requests } = on();
  assert.deepEqual([(await outbox.reply(info, "Thanks")).state, requests], ["skipped", []]);
});

it("a broadcast that runs again does not bring back what was forgotten", async ({ on, inbox }) => {
  const { outbox, requests } = on();
  await inbox.optOuts.add(ada);
  const options = {
    outbox,
    content: "Hi {name}",
    recipients: [{ phone: ada, name: "Ada" }],
    retryFailed: true,
  };
  await broadcast(options);
  await inbox.forget(ada);
  await broadcast(options);
  await inbox.optOuts.remove(ada);
  await broadcast(options);
  const rows = await inbox.store.database.read("SELECT * FROM inbox_messages");
  assert.doesNotMatch(JSON.stringify(rows), /Ada/);
  assert.deepEqual([rows.length, requests], [1, []]);
});

/** Sends a message whose reply is lost, and resends it from another sender to meet `second`. */
async function resentAfterLostReply({ on, inbox }, second) {
  const { outbox, requests } = on(failing(lostReply(), second));
  await outbox.send(hello);
  await outbox.resend("k", { from: "Other" }).catch(() => {});
  const reportOnFirst = (name, more) =>
    inbox.add([
      status("first", name, { provider: "plivo", reference: requests[0].reference, ...more }),
    ]);
  return { outbox, requests, reportOnFirst };
}

it("a record describes the request that went out, not a refused resend", async (setUp) => {
  const refusal = new ApiError("No", { status: 400, headers: new Headers(), body: { code: 50 } });
  const { outbox, reportOnFirst } = await resentAfterLostReply(setUp, refusal);
  assertFields(await outbox.get("k"), { state: "unknown", from: "Acme", failureCode: undefined });
  await reportOnFirst("delivered", { to: ada });
  assertFields(await outbox.get("k"), { state: "sent", from: "Acme", failureCode: undefined });
});

it(
  "of two lost replies, the first settles the message only by arriving",
  async (setUp) => {
    const { outbox, reportOnFirst } = await resentAfterLostReply(setUp, lostReply());
    await reportOnFirst("failed", { to: ada });
    assert.equal((await outbox.get("k")).state, "unknown");
    await reportOnFirst("delivered", { to: ada });
    assertFields(await outbox.get("k"), { state: "sent", delivery: "delivered", from: "Acme" });
  },
);

it("a report with no recipient stops a resend that is still waiting", async (setUp) => {
  const { outbox, requests, reportOnFirst } = await resentAfterLostReply(setUp, rateLimited(1_000));
  assert.equal((await outbox.get("k")).state, "pending");
  await reportOnFirst("sent");
  assert.deepEqual([(await outbox.send(hello)).state, requests.length], ["sent", 2]);
});
