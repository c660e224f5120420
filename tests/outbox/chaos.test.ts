import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Outbox } from "@messaging/sdk/outbox";
import { inbound, status } from "../support/events.ts";
import { recordingServer } from "../support/net.ts";
import { start } from "../support/processes.ts";
import { openInbox, stores } from "../support/stores.ts";
import { root, tools } from "../support/tools.ts";
import { sleep, until } from "../support/wait.ts";

const SEED = 11;
const KILLS = 7;
const messages = Array.from({ length: 400 }, (_, i) => ({
  key: `key-${i}`,
  to: `+1202555${1001 + i % 40}`,
  content: `key-${i}`,
  scheduled: i % 5 === 0,
}));
const sample = (arbitrary, numRuns) => fc.sample(fc.noBias(arbitrary), { seed: SEED, numRuns });

for (const { name, options, create } of stores) {
  test(
    `${name}: through kills, lost replies and STOPs, no key goes out twice, and all leave in the end`,
    options,
    async (t) => {
      const url = await create(t);
      const inbox = await openInbox(t, url);
      const dice = sample(fc.nat(99), 5_000);
      const [accepted, refused, reported, stops, reports] = [
        [],
        new Set(),
        new Set(),
        new Map(),
        [],
      ];

      let faulty = true;
      const api = await recordingServer(t, async ({ method, body }, response) => {
        if (method === "GET") return {};
        const { dst: to, text: key, url: callback } = JSON.parse(body);
        const roll = faulty ? dice.pop() : 50;
        if (roll < 8) return response.writeHead(429, { "retry-after": "0" }).end();
        if (roll < 11) return refused.add(key) && response.writeHead(400).end();
        accepted.push(key);
        if (roll % 2) {
          const reference = new URL(callback).searchParams.get("reference");
          reported.add(key);
          reports.push(inbox.add([status(key, "delivered", { provider: "plivo", to, reference })]));
        }
        if (roll >= 96 && !stops.has(to)) {
          await inbox.add([inbound(to, "STOP")]);
          stops.set(to, Math.min(stops.get(to) ?? Infinity, Date.now()));
        }
        if (roll < 25) return response.socket.destroy();
        return { message_uuid: [key] };
      });

      const orders = sample(fc.shuffledSubarray(messages, { minLength: messages.length }), 12);
      const sendAt = new Date(Date.now() + 3_000);
      const launch = () => {
        const job = JSON.stringify({ url, baseUrl: api.url, messages: orders.pop(), sendAt });
        return start(t, tools.deno, [
          "run",
          "-A",
          "--config=deno.json",
          "tests/outbox/sender_process.ts",
          job,
        ], {
          cwd: root,
        });
      };
      const senders = [launch(), launch(), launch()];
      for (
        const [victim, requests, ms] of sample(fc.tuple(fc.nat(2), fc.nat(30), fc.nat(5)), KILLS)
      ) {
        const target = api.requests.length + 10 + requests;
        await until(() => api.requests.length >= target || senders.every(({ stdout }) => stdout));
        await sleep(ms);
        await senders[victim].stop("SIGKILL");
        senders[victim] = launch();
      }
      for (const sender of senders) await sender.says(/Finished/);
      // From here on, only the workers send.
      faulty = false;
      const outbox = new Outbox(inbox);
      await until(async () => {
        const { states } = await outbox.stats();
        return states.pending + states.sending === 0;
      });
      await Promise.all(reports);

      assert.equal(new Set(accepted).size, accepted.length);
      const records = await Array.fromAsync(outbox.list());
      assert.equal(records.length, messages.length);
      for (const record of records) {
        const { key, to, state, delivery, attempts } = record;
        const allowed = reported.has(key)
          ? ["sent"]
          : accepted.includes(key)
          ? ["sent", "unknown"]
          : refused.has(key)
          ? ["failed", "unknown"]
          : [stops.has(to) && "skipped", "unknown"];
        const agrees = allowed.includes(state) && (delivery === "delivered") === reported.has(key);
        assert(agrees, JSON.stringify(record));
        assert(attempts.every(({ at }) => Date.parse(at) <= (stops.get(to) ?? Infinity)), key);
      }
      // A kill can leave unknown only the claims that its process held: three sends, and four
      // slots.
      const neverArrived = records.filter(({ key, state }) =>
        state === "unknown" && !accepted.includes(key)
      );
      assert(neverArrived.length <= KILLS * 7, `${neverArrived.length} never left`);
      assert(records.some(({ sendAt, state }) => sendAt && state === "sent"));
      const seen = new Set(records.map(({ state }) => state));
      assert.deepEqual([...seen].sort(), ["failed", "sent", "skipped", "unknown"]);
    },
  );
}
