import { test } from "node:test";
import { Outbox } from "@messaging/sdk/outbox";
import { fakeSender } from "./senders.ts";
import { openInbox, stores } from "./stores.ts";
import { until } from "./wait.ts";

export const [ada, bo, cy] = ["+12025550101", "+12025550102", "+12025550103"];
export const hello = { key: "k", to: ada, content: "Hi" };
export const QUICK = { pollIntervalMs: 10 };
export const soon = (ms) => new Date(Date.now() + ms);
export const numbers = (count) => Array.from({ length: count }, (_, i) => `+1202${5_551_001 + i}`);

/** A probe that gives the record of the message with this key, once it is in this state. */
export const hasState = (outbox, key, state) => async () => {
  const message = await outbox.get(key);
  return message?.state === state && message;
};

/** A probe for whether this many messages are in this state. */
export const hasCount = (outbox, state, count) => async () =>
  (await outbox.stats()).states[state] === count;

export const untilState = (outbox, key, state) => until(hasState(outbox, key, state));
export const untilCount = (outbox, state, count) => until(hasCount(outbox, state, count));

/**
 * Runs a test on each store. `on(answer, options, inbox)` gives an `outbox`, its `client`, which is
 * a `fakeSender`, and that client's `requests`. `another()` opens the same database again, as a
 * second process would.
 */
export function onEachStore(name, body) {
  for (const { name: storeName, options, create } of stores) {
    test(`${storeName}: ${name}`, options, async (t) => {
      const url = await create(t);
      const inbox = await openInbox(t, url);
      function on(answer, more, own = inbox) {
        const client = fakeSender(answer);
        const outbox = new Outbox(own, { client, from: "Acme", ...more });
        return { outbox, client, requests: client.messages };
      }
      await body({ t, url, inbox, on, another: (options) => openInbox(t, url, options) });
    });
  }
}

/**
 * Runs `action` once, just before or just after the inbox's next transaction, as another process
 * might. `after` may throw, which looks like a lost answer to the COMMIT.
 */
export function aroundNextTransaction(inbox, { before, after }) {
  const { database } = inbox.store;
  const real = database.transaction;
  database.transaction = async (work) => {
    database.transaction = real;
    await before?.();
    const result = await real.call(database, work);
    await after?.();
    return result;
  };
}
