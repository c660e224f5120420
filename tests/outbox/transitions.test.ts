// Drives the state machine with random sequences of changes, in any order, as racing processes
// would.

import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { DELIVERY_STATUSES } from "../../src/model/events.ts";
import * as machine from "../../src/model/transitions.ts";

const step = fc.record({
  name: fc.constantFrom(
    ...["claim", "claim", "claim", "answer", "answer", "answer", "lapse", "confirm", "deliver"],
    ...["cancel", "edit", "reopen", "reopen", "erase", "forget"],
  ),
  pick: fc.nat(5),
  flag: fc.boolean(),
  waitMs: fc.constantFrom(0, 10, 6_000),
  state: fc.constantFrom("sent", "failed", "unknown", "pending"),
  status: fc.constantFrom(...DELIVERY_STATUSES),
});

function deepFreeze(value) {
  Object.values(value ?? {}).filter((part) => typeof part === "object").forEach(deepFreeze);
  return Object.freeze(value);
}

function apply(message, { name, pick, flag, state, status }, now, world) {
  const reference = `r${pick % Math.max(1, world.requests)}`;
  const messageId = state === "sent" ? `id-${reference}` : undefined;
  switch (name) {
    case "claim": {
      const admitted = machine.admit(message, flag && pick === 0, now);
      if (!machine.isReady(admitted, now)) return admitted;
      assert(
        !(flag && pick === 0) && admitted.body && !(admitted.sendAt > now) &&
          !(admitted.expiresAt <= now),
      );
      return machine.startAttempt(admitted, {
        at: now,
        provider: "p",
        from: "f",
        reference: `r${world.requests++}`,
      });
    }
    case "answer":
      // A request is answered once.
      if (!world.requests || world.answered.has(reference)) return message;
      world.answered.add(reference);
      return machine.finishAttempt(
        message,
        reference,
        { state, messageId, reason: "secret" },
        now + 5,
      );
    case "lapse":
      return machine.lapse(message, now);
    case "confirm":
      return machine.confirm(message, reference, `id-${reference}`);
    case "deliver":
      return machine.applyDelivery(message, { status, reason: "secret" }, now);
    case "edit":
      return machine.edit(
        message,
        flag ? { sendAt: now + pick } : { expiresAt: now + pick * 4_000 },
      );
    case "reopen":
      return machine.reopen(message, flag ? now : undefined);
    default:
      return machine[name](message);
  }
}

test("no sequence of changes breaks a promise of the state machine", () => {
  const seen = new Set();
  fc.assert(
    fc.property(
      fc.boolean(),
      fc.array(step, { maxLength: 30, size: "max" }),
      (forWorker, steps) => {
        const fields = {
          key: "k",
          to: "t",
          person: "t",
          from: "f",
          via: "p",
          body: { content: "secret" },
        };
        let message = machine.create(fields, forWorker ? 0 : undefined);
        const world = { requests: 0, answered: new Set() };
        let [now, reopened] = [0, 0];
        for (const step of steps) {
          const before = deepFreeze(message);
          message = apply(before, step, now += step.waitMs, world);
          const { state, attempts } = message;
          seen.add(state);
          if (step.name === "reopen" && message !== before) reopened++;

          const mayHaveGone = attempts.filter(({ state }) =>
            state !== "pending" && state !== "failed"
          );
          assert(mayHaveGone.length <= reopened + 1, "it went out twice without being asked to");
          if (state === "pending" && before.state !== "pending" && step.name !== "reopen") {
            assert.equal(attempts.at(-1).state, "pending");
          }
          if (["failed", "skipped", "cancelled"].includes(state)) {
            assert(!["unknown", "sending"].includes(mayHaveGone.at(-1)?.state), "a doubt was lost");
          }
          if (before.state === "sent" && step.name !== "reopen") {
            assert.equal(state, "sent");
            assert(
              DELIVERY_STATUSES.indexOf(message.delivery) >=
                DELIVERY_STATUSES.indexOf(before.delivery),
            );
          }
          assert.equal(message.leasedUntil !== undefined, state === "sending");
          assert.equal(message.dueAt !== undefined, state === "pending" && !message.keptForRun);
          assert(
            state !== "sent" || attempts.some(({ messageId }) => messageId === message.messageId),
          );
          assert(!before.forgotten || message.forgotten);
          if (message.forgotten) {
            assert(
              state !== "pending" && !JSON.stringify(message).includes("secret"),
            );
          }
        }
      },
    ),
    { seed: 19, numRuns: 3_000 },
  );
  assert.equal(seen.size, 7);
});

/** A message whose first request, "r0", outlived its lease, and which was then claimed as "r1". */
function claimedTwice() {
  const claim = (message, reference) =>
    machine.startAttempt(message, { at: 0, provider: "p", from: "f", reference });
  const fields = { key: "k", to: "t", person: "t", from: "f", via: "p", body: { content: "Hi" } };
  const lapsed = machine.lapse(claim(machine.create(fields, 0), "r0"), Infinity);
  return claim(machine.reopen(lapsed, 0), "r1");
}

test("a message that was unknown only for a request that never went out ends as failed", () => {
  const refused = machine.finishAttempt(claimedTwice(), "r1", { state: "failed" }, 0);
  assert.equal(refused.state, "unknown");
  assert.equal(machine.finishAttempt(refused, "r0", { state: "pending" }, 0).state, "failed");
});

test("a late refusal does not undo the proof that an earlier request arrived", () => {
  const proven = machine.confirm(machine.lapse(claimedTwice(), Infinity), "r0", "id");
  assert.equal(machine.finishAttempt(proven, "r1", { state: "failed" }, 0).state, "sent");
});

test("a message in flight is neither claimed again, postponed nor stopped by a limit", () => {
  const sending = claimedTwice();
  const request = { at: 1, provider: "p", from: "f", reference: "r2" };
  assert.equal(machine.startAttempt(sending, request), sending);
  assert.equal(
    machine.postpone(machine.assignRun(sending, { id: "run" }), 9, {}).run.dueAt,
    undefined,
  );
  assert.equal(machine.stopAtLimit(sending, "total"), sending);
});
