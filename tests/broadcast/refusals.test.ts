// A broadcast goes on past the recipients whom its sender cannot reach.

import assert from "node:assert/strict";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { useClock } from "../support/clock.ts";
import { assertFields } from "../support/fields.ts";
import { numbers, onEachStore } from "../support/outboxes.ts";
import { fakeSender, wrongCountry } from "../support/senders.ts";
import { commandsOn, SHORT_CODE } from "./commands.ts";

const LONG_CODE = "+12025550199";
const AMERICANS = numbers(20);
const britons = (count) => Array.from({ length: count }, (_, i) => `+44740010${1001 + i}`);
const [BRITON] = britons(1);
const CANADIAN_AREAS =
  "204 226 236 249 250 289 306 343 365 403 416 418 431 437 438 450 506 514 519 548"
    .split(" ");
const isOutOfReach = (from, to) => from === SHORT_CODE && to.startsWith("+44");

const ONE_AT_A_TIME = { maxRecipients: 1 };
const ONE_AT_A_TIME_TO_CANADA = { maxRecipients: 1, refuses: (_, to) => !AMERICANS.includes(to) };
const WHOLE_BATCHES = { maxRecipients: 16 };
const PROVIDERS = {
  "one at a time": ONE_AT_A_TIME,
  "in batches that are refused whole": WHOLE_BATCHES,
  "in batches that are refused in part": { maxRecipients: 16, refusesInPart: true },
};
const PLACES = { head: 0, middle: AMERICANS.length / 2, tail: AMERICANS.length };

/** Runs a test with a short code's outbox. `texted` has the recipients that were accepted. */
function it(name, { maxRecipients, refusesInPart, refuses = isOutOfReach }, body) {
  onEachStore(name, async ({ t, inbox }) => {
    const texted = [];
    function answer(n, { from, to: all }) {
      const refused = all.filter((to) => refuses(from, to)).map((to) => ({ to, reason: "21659" }));
      if (refused.length && !refusesInPart) throw wrongCountry();
      const accepted = all.filter((to) => !refuses(from, to))
        .map((to) => ({ to, messageId: `${n}${to}` }));
      texted.push(...accepted.map(({ to }) => to));
      return { provider: "twilio", accepted, refused };
    }
    const client = fakeSender(answer, { provider: "twilio", maxRecipients });
    const outbox = new Outbox(inbox, { client, from: SHORT_CODE });
    const clock = useClock(t);
    const run = (recipients) => clock.runUntil(broadcast({ outbox, content: "Hi", recipients }));
    const pending = () => Array.fromAsync(outbox.list({ state: "pending" }));
    await body({ outbox, clock, run, pending, texted, requests: client.messages });
  });
}

for (const [manner, provider] of Object.entries(PROVIDERS)) {
  for (const [place, index] of Object.entries(PLACES)) {
    for (const count of [1, 20]) {
      const name = `${manner}, a run passes ${count} out of reach at the ${place} of its list`;
      it(name, provider, async ({ run, texted }) => {
        const { recipients } = await run(AMERICANS.toSpliced(index, 0, ...britons(count)));
        assert.deepEqual(texted.sort(), AMERICANS);
        const left = recipients.filter(({ state }) => state !== "sent");
        assert.deepEqual(
          left.map(({ to, state, reason }) => ({ to, state, code: reason?.split(":")[0] })),
          britons(count).map((to) => ({ to, state: "pending", code: "21659" })),
        );
      });
    }
  }

  for (const place of ["head", "middle"]) {
    const name = `${manner}, those behind 300 out of reach at the ${place} get their text`;
    it(name, provider, async ({ run, pending, texted }) => {
      // So many refusals in a row look like a sender that has gone wrong, which may stop the run.
      await run(AMERICANS.toSpliced(PLACES[place], 0, ...britons(300)))
        .catch((error) => assert.match(error.message, /21659|that country/));
      assert.deepEqual(texted.sort(), AMERICANS);
      assert.equal((await pending()).length, 300);
    });
  }

  const wrongForAll = { ...provider, refuses: () => true };
  for (const count of [2, 200]) {
    const name =
      `${manner}, a sender that is wrong for all ${count} stops the run and spends no key`;
    it(name, wrongForAll, async ({ outbox, run, pending, requests }) => {
      await assert.rejects(run(numbers(count)), /21659|that country/);
      assert(requests.length <= 15, `${requests.length} requests`);
      assert.equal((await pending()).length, count);
      assert.equal((await outbox.broadcasts().next()).value.state, "stopped");
    });
  }
}

it(
  "a refused row keeps its reason, also in a dry run",
  WHOLE_BATCHES,
  async ({ outbox, run, pending }) => {
    const recipients = [BRITON, ...AMERICANS];
    await run(recipients);
    const [message] = await pending();
    assertFields(message, { to: BRITON, fault: "sender", failureCode: "21659" });
    const preview = await broadcast({ outbox, content: "Hi", recipients, dryRun: true });
    assert.equal(preview.recipients[0].reason, message.reason);
  },
);

it(
  "no worker tries a refused row again",
  ONE_AT_A_TIME,
  async ({ outbox, clock, run, requests }) => {
    await run([BRITON, ...AMERICANS]);
    const { length } = requests;
    clock.jump(3_600_000);
    await outbox.drain();
    assert.equal(requests.length, length);
  },
);

it(
  "resend sends a refused row from another sender, and no run repeats it",
  ONE_AT_A_TIME,
  async ({ outbox, run, pending, texted }) => {
    const recipients = [...AMERICANS, BRITON];
    await run(recipients);
    const [{ key }] = await pending();
    const { state, from } = await outbox.resend(key, { from: LONG_CODE });
    assert.deepEqual([state, from], ["sent", LONG_CODE]);
    const { counts } = await run(recipients);
    assert.deepEqual([counts.sent, texted.sort()], [recipients.length, recipients]);
  },
);

it(
  "the next run sends a refused row from the sender that update gave it",
  WHOLE_BATCHES,
  async ({ outbox, run, pending, texted, requests }) => {
    const recipients = [...AMERICANS, BRITON];
    await run(recipients);
    const [{ key }] = await pending();
    await outbox.update(key, { from: LONG_CODE });
    const { counts } = await run(recipients);
    assert.deepEqual([counts.sent, texted.sort()], [recipients.length, recipients]);
    assert.equal(requests.at(-1).from, LONG_CODE);
  },
);

for (const count of [1, 40]) {
  it(
    `a later run reaches new rows behind ${count} that were refused before`,
    ONE_AT_A_TIME,
    async ({ run, texted }) => {
      const [first, ...added] = AMERICANS;
      const list = [first, ...britons(count)];
      for (const recipients of [list, [...list, ...added]]) {
        await run(recipients).catch((error) => assert.match(error.message, /that country/));
      }
      assert.deepEqual(texted.sort(), AMERICANS);
    },
  );
}

it(
  "a run passes 20 out of reach who differ more from each other than from the rest",
  ONE_AT_A_TIME_TO_CANADA,
  async ({ run, texted }) => {
    const canadians = CANADIAN_AREAS.map((area) => `+1${area}5550101`);
    await run([...canadians, ...AMERICANS]);
    assert.deepEqual(texted.sort(), AMERICANS);
  },
);

it(
  "a later run that has only 20 refused rows left ends within a minute",
  ONE_AT_A_TIME,
  async ({ run }) => {
    const recipients = [...AMERICANS, ...britons(20)];
    await run(recipients);
    const began = Date.now();
    await run(recipients);
    assert(Date.now() - began <= 60_000, `${Date.now() - began} ms`);
  },
);

onEachStore("the command names the refused row, and exits with 1", async ({ t, url }) => {
  const phones = AMERICANS.slice(0, 3).toSpliced(1, 0, BRITON);
  const { startBroadcast } = await commandsOn(t, url, phones, (to, response) => {
    if (to === BRITON) return response.writeHead(400).end('{"code":21659,"message":"No"}');
  });
  const command = startBroadcast();
  assert.equal(await command.exited, 1);
  assert.match(command.stderr, /line 3: not sent: 21659.*outbox resend <key> --from/s);
  assert.deepEqual(command.json().map(({ state }) => state), ["sent", "pending", "sent", "sent"]);
});
