import assert from "node:assert/strict";
import { pollFeed } from "../../src/inbox/feed.ts";
import { statuses } from "../support/events.ts";
import { onEachStore } from "../support/outboxes.ts";

/** How many ids one poll looks through for events of one kind. */
const STRETCH = 50_000;

const otherEvent = (key) => ({
  kind: "other",
  provider: "plivo",
  key,
  raw: {},
});

/** Polls until the cursor stands still, and gives the keys of all the events that came. */
async function pollToEnd(inbox, kind) {
  const keys = [];
  let after;
  while (true) {
    const { items, next } = await pollFeed(inbox.store.database, { kind, after, limit: 100 });
    keys.push(...items.map(({ key }) => key));
    if (next === after) return keys;
    after = next;
  }
}

onEachStore(
  "polling by kind skips no event beyond the stretch of one poll",
  async ({ inbox }) => {
    const keysAroundTheEdge = Array.from(
      { length: 10 },
      (_, index) => `other ${index}`,
    );
    await inbox.add(statuses(STRETCH - keysAroundTheEdge.length / 2));
    await inbox.add(keysAroundTheEdge.map(otherEvent));

    assert.deepEqual(await pollToEnd(inbox, "other"), keysAroundTheEdge);
  },
);
