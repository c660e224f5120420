import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Outbox } from "@messaging/sdk/outbox";
import { inbound, status } from "../support/events.ts";
import { recordingServer } from "../support/net.ts";
import { start } from "../support/processes.ts";
import { fakeSender } from "../support/senders.ts";
import { openInbox, stores } from "../support/stores.ts";
import { root, tools } from "../support/tools.ts";
import { sleep, until } from "../support/wait.ts";

const SEED = 11;
const KILLS = 7;
/** Of each process's loop, and of its calls to `send`. */
const CONCURRENCY = { loop: 4, send: 3 };
/** The requests, by their number, that meet an outage. */
const OUTAGE = { first: 120, last: 131 };
const BAD_SENDER = "Unregistered";
const LOOPS = ["work", "work", "drain"];

const series = (name, length, fields) =>
  Array.from({ length }, (_, i) => ({
    key: `${name}-${i}`,
    to: `+1202555${1001 + i % 40}`,
    content: `${name}-${i}`,
    scheduled: i % 5 === 0,
    ...fields?.(i),
  }));
const messages = [
  ...series("good", 400),
  ...series("abroad", 20, (i) => ({ to: `+44740010${1001 + i}` })),
  ...series("unregistered", 20, (i) => ({ to: `+1202555${2001 + i}`, from: BAD_SENDER })),
];
const lateMessages = series("late", 10, (i) => ({ to: `+1202555${3001 + i}`, from: "Acme" }))
  .map(({ scheduled: _, ...message }) => message);
const isBad = ({ to, from }) => to.startsWith("+44") || from === BAD_SENDER;
const BAD_COUNT = messages.filter(isBad).length;
const isWaiting = ({ state }) => state === "pending" || state === "sending";
const wasInterrupted = ({ state, reason }) =>
  state === "unknown" && /^No reply to its/.test(reason);
const sample = (arbitrary, numRuns) => fc.sample(fc.noBias(arbitrary), { seed: SEED, numRuns });

for (const { name, options, create } of stores) {
  test(
    `${name}: through kills, lost replies, STOPs, an outage and bad addresses, no key goes out twice, and the good ones leave`,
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

      /** For each key, the process that made its latest request, and by which path. */
      const requesters = new Map();
      let [faulty, requestCount] = [true, 0];
      const api = await recordingServer(t, async ({ method, body }, response) => {
        if (method === "GET") return {};
        const { src: from, dst: to, text: key, url: callback } = JSON.parse(body);
        requesters.set(key, new URL(callback).pathname);
        const isOutage = ++requestCount >= OUTAGE.first && requestCount <= OUTAGE.last;
        if (isBad({ to, from })) return response.writeHead(400).end('{"code":40,"error":"No"}');
        // A 503 may come after the message was taken.
        if (isOutage) return accepted.push(key) && response.writeHead(503).end();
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
      const launch = (loop) => {
        const job = JSON.stringify({
          url,
          baseUrl: api.url,
          messages: orders.pop(),
          sendAt,
          loop,
          concurrency: CONCURRENCY,
        });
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
      const senders = LOOPS.map(launch);
      for (
        const [victim, requests, ms] of sample(fc.tuple(fc.nat(2), fc.nat(30), fc.nat(5)), KILLS)
      ) {
        const target = api.requests.length + 10 + requests;
        await until(() => api.requests.length >= target || senders.every(({ stdout }) => stdout));
        // Nothing is waited for: the delay only varies where in the other process the kill lands.
        await sleep(ms);
        await senders[victim].stop("SIGKILL");
        senders[victim] = launch(LOOPS[victim]);
      }
      for (const sender of senders) await sender.says(/Finished/);
      // From here on, only the loops send.
      faulty = false;
      const outbox = new Outbox(inbox, { client: fakeSender() });
      const untilGoodOnesLeave = () =>
        until(async () => {
          // Counting is much cheaper than listing.
          const { states } = await outbox.stats();
          if (states.pending + states.sending > BAD_COUNT) return false;
          return (await Array.fromAsync(outbox.list())).filter(isWaiting).every(isBad);
        });
      await untilGoodOnesLeave();
      // And now only the cold drains do.
      const workers = senders.filter((_, index) => LOOPS[index] === "work");
      await Promise.all(workers.map((worker) => worker.stop("SIGKILL")));
      for (const message of lateMessages) await outbox.enqueue(message);
      await untilGoodOnesLeave();
      await Promise.all(reports);

      assert.equal(new Set(accepted).size, accepted.length);
      const records = await Array.fromAsync(outbox.list());
      assert.equal(records.length, messages.length + lateMessages.length);
      for (const record of records.filter((record) => !isBad(record))) {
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
      for (const { key } of lateMessages) assert(accepted.includes(key), key);

      // The bad ones are still there. Only a kill can have spent one's key.
      const bad = records.filter(isBad);
      assert.deepEqual(bad.filter((record) => !isWaiting(record) && !wasInterrupted(record)), []);
      for (const kind of ["abroad", "unregistered"]) {
        assert(bad.some(({ key, fault }) => key.startsWith(kind) && fault === "sender"), kind);
      }

      // A kill can leave unknown only the claims that its process held.
      const interrupted = records.filter(wasInterrupted);
      const most = KILLS * (CONCURRENCY.loop + CONCURRENCY.send) +
        workers.length * CONCURRENCY.loop;
      assert(interrupted.length <= most, `${interrupted.length} were interrupted`);
      const arrived = interrupted.filter(({ key }) => accepted.includes(key));
      for (
        const [requester, { length }] of Map.groupBy(arrived, ({ key }) => requesters.get(key))
      ) {
        const slots = requester.endsWith("/send") ? CONCURRENCY.send : CONCURRENCY.loop;
        assert(length <= slots, `${requester} left ${length} unknown`);
      }
      const lost = records.filter(({ key, state }) =>
        state === "unknown" && !accepted.includes(key)
      );
      assert(lost.every(wasInterrupted));
      assert(records.some(({ sendAt, state }) => sendAt && state === "sent"));
      const seen = new Set(records.filter((record) => !isBad(record)).map(({ state }) => state));
      assert.deepEqual([...seen].sort(), ["failed", "sent", "skipped", "unknown"]);
    },
  );
}
