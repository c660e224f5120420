// For the tests that fill a queue, and watch it empty on the driven clock.

import assert from "node:assert/strict";
import { useClock } from "./clock.ts";
import { numbers } from "./outboxes.ts";
import { defer } from "./tools.ts";

export const [SECOND, MINUTE, HOUR, DAY] = [1_000, 60_000, 3_600_000, 86_400_000];

/** One message for each of `count` people. Their keys are `name 0`, `name 1` and so on. */
export const messages = (name, count, more = {}) =>
  numbers(count).map((to, index) => ({ key: `${name} ${index}`, to, content: "Hi", ...more }));

/** Stores messages that are all due, and came due in this order. It moves the clock to do so. */
export async function enqueueInOrder(t, outbox, list) {
  const clock = useClock(t);
  const start = Date.now() + 1;
  await Promise.all(
    list.map((message, index) => outbox.enqueue({ sendAt: new Date(start + index), ...message })),
  );
  clock.jump(list.length);
}

/** Starts a worker. When the test ends, the clock runs on until its requests have ended too. */
export function startWorker(t, outbox, options) {
  const clock = useClock(t);
  const worker = outbox.work(options);
  defer(t, () => clock.runUntil(worker.stop()));
  return worker;
}

/** Runs the clock until a probe gives something truthy, and fails if that takes over `limitMs`. */
export async function within(t, limitMs, probe) {
  const began = Date.now();
  const isLate = () => Date.now() - began > limitMs;
  await useClock(t).runUntil(async () => isLate() || await probe());
  assert(!isLate(), `It had not happened after ${limitMs} ms`);
}

/**
 * Lets `ms` pass in steps of `stepMs`, with one turn of each timer in a step. That is much quicker
 * than a turn for every poll of a long wait.
 */
export async function passInSteps(t, ms, stepMs) {
  const clock = useClock(t);
  for (let passedMs = 0; passedMs < ms; passedMs += stepMs) {
    await clock.advance(0);
    clock.jump(stepMs);
  }
  await clock.advance(0);
}

export const countOf = async (outbox, state) => (await outbox.stats()).states[state];

export function assertAtMost(actual, most, what) {
  assert(actual <= most, `${actual} ${what}, which is more than ${most}`);
}
