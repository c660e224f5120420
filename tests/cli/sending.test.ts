import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Outbox } from "@messaging/sdk/outbox";
import { inbound } from "../support/events.ts";
import { assertFields } from "../support/fields.ts";
import { freePort } from "../support/net.ts";
import {
  childOf,
  hasEnded,
  runTask,
  startOnTerminal,
  startServer,
  startTask,
} from "../support/processes.ts";
import { providerApi, sinchEnv } from "../support/provider_api.ts";
import { callback, secret } from "../support/providers.ts";
import { openInbox } from "../support/stores.ts";
import { needs, tempDir } from "../support/tools.ts";
import { sleep, until } from "../support/wait.ts";

const ada = "+12025550101";
const LIST = ["list.csv", "--content={name}", "--json"];

async function setUp(t, answer, more) {
  const api = await providerApi(t, answer);
  const env = { ...sinchEnv(api.url), SEND_PROVIDER: "sinch-sms", SEND_FROM: "Acme", ...more };
  const place = { cwd: tempDir(t), env };
  return {
    api,
    place,
    list: (text) => writeFileSync(join(place.cwd, "list.csv"), `name,phone\n${text}`),
    task: (name, ...args) => runTask(t, name, args, place),
    texts: () =>
      api.requests.filter(({ method }) => method === "POST").map(({ body }) =>
        JSON.parse(body).body
      ),
    outbox: async () => new Outbox(await openInbox(t, `sqlite:${place.cwd}/data/inbox.db`)),
  };
}

test("send takes a collapse key and metadata", async (t) => {
  const { task, outbox } = await setUp(t);
  const common = [ada, "--content=Hi", "--collapse-key=visit", "--at=2099-01-01 09:00"];
  await task("send", ...common, "--key=old");
  await task("send", ...common, "--key=new", '--metadata={"visit":7}');
  const records = await Array.fromAsync((await outbox()).list());
  assert.deepEqual(records.map(({ state }) => state), ["pending", "cancelled"]);
  assert.deepEqual(records[0].metadata, { visit: 7 });
  assert.match((await task("send", ...common, "--metadata=visit")).stderr, /must be a JSON object/);
});

test("send sends a key once, and the outbox command shows it", async (t) => {
  const { task, texts } = await setUp(t);
  await task("send", ada, "--content=in 60 minutes", "--key=k");
  const repeat = await task(
    "send",
    "(202) 555-0101",
    "--region=US",
    "--content=in 59 minutes",
    "--key=k",
  );
  assert.deepEqual([repeat.code, texts()], [0, ["in 60 minutes"]]);
  assert.match(repeat.stderr, /nothing was sent now/);
  for (
    const args of [["outbox", "show", "k"], ["outbox", "show", ada], ["outbox", "list"], [
      "inbox",
      "status",
      ada,
    ]]
  ) {
    assert.match((await task(...args)).stdout, /in 60 minutes/);
  }
  assert.equal((await task("outbox", "stats", "--json")).json()[0].states.sent, 1);
  assert.match((await task("outbox", "resend", "k")).stderr, /has not failed/);
  assert.match((await task("outbox", "cancel", "k")).stderr, /too late/);
});

test("a send that did not go out is kept only if it has a key", async (t) => {
  const { task } = await setUp(t, (_, response) => response.writeHead(401).end());
  assert.match(
    (await task("send", ada, "--content=Hi")).stderr,
    /Nothing was sent.*SINCH_API_TOKEN/,
  );
  await task("send", ada, "--content=Hi", "--key=k");
  assert.deepEqual((await task("outbox", "list", "--json")).json().map((m) => m.state), [
    "pending",
    "cancelled",
  ]);
});

test("a time with no zone is the machine's, and the server sends when it comes", async (t) => {
  const { task, place, texts, list } = await setUp(t, undefined, { TZ: "Europe/Paris" });
  const later = await task("send", ada, "--content=Later", "--at=2099-07-01 9:00", "--json");
  assert.equal(later.json()[0].sendAt, "2099-07-01T07:00:00.000Z");
  assert.match(later.stderr, /2099-07-01 09:00 Europe\/Paris \(\+02:00\), for a worker/);
  assert.match(
    (await task("send", ada, "--content=x", "--at=2027-03-28 02:30")).stderr,
    /one real time/,
  );

  list(`Ada,${ada}`);
  await task("broadcast", ...LIST, "--at=2099-07-01 9:00", "--new=withdrawn");
  const [{ id }] = (await task("outbox", "broadcasts", "--json")).json();
  assert.deepEqual((await task("outbox", "cancel", `--broadcast=${id}`, "--json")).json(), [{
    cancelled: 1,
  }]);
  await task("broadcast", ...LIST, `--at=${new Date(Date.now() + 4_000).toISOString()}`);
  await startServer(t, place);
  assert.deepEqual(await until(() => texts().length && texts()), ["Ada"]);
});

test("a text that differs is named, with the way to send it", async (t) => {
  const { task, texts, list } = await setUp(t);
  list(`At 9,${ada}\nAt 10,${ada}`);
  const twins = await task("broadcast", ...LIST);
  assert.match(twins.stderr, /line 3.*text differs.*--key-column/);
  assert.equal((await task("broadcast", ...LIST, "--key-column=name")).code, 0);
  await task("broadcast", ...LIST, "--key-column=name");
  list(`At 11,${ada}`);
  const changed = await task("broadcast", ...LIST);
  assert.match(changed.stderr, /line 2.*text differs.*--new/);
  assert.equal(twins.code, 1);
  assert.equal(changed.code, 1);
  assert.deepEqual(texts(), ["At 9", "At 10"]);
});

test("reports reach a route with Basic credentials, and a header is refused", async (t) => {
  const PORT = freePort();
  const more = {
    PORT,
    PUBLIC_URL: `http://127.0.0.1:${PORT}`,
    SINCH_SMS_WEBHOOK_BASIC_AUTH: "us er:p@ss/$&",
  };
  const { api, place } = await setUp(t, undefined, more);
  await startServer(t, place);
  const send = startTask(t, "send", [ada, "--content=Hi", "--wait", "--json"], place);
  await send.says(/Waiting for the delivery report/);
  const url = new URL(JSON.parse(api.requests[0].body).callback_url);
  const authorization = `Basic ${btoa(decodeURIComponent(`${url.username}:${url.password}`))}`;
  const report = {
    type: "recipient_delivery_report_sms",
    batch_id: api.sent()[0].messageId,
    recipient: ada,
    status: "Delivered",
  };
  await fetch(url.origin + url.pathname, {
    method: "POST",
    headers: { authorization },
    body: JSON.stringify(report),
  });
  assert.deepEqual([await send.exited, send.json()[0].delivery], [0, "delivered"]);

  const header = await setUp(t, undefined, {
    PUBLIC_URL: more.PUBLIC_URL,
    SINCH_SMS_WEBHOOK_HEADER: "X-Key: v",
  });
  assert.match(
    (await header.task("send", ada, "--content=Hi")).stderr,
    /Set SINCH_SMS_WEBHOOK_URL_TOKEN/,
  );
});

test(
  "a closed terminal stops a broadcast cleanly, and without one SIGHUP changes nothing",
  needs("script"),
  async (t) => {
    for (
      const [launch, signal, sent] of [[startOnTerminal, "SIGKILL", 1], [startTask, "SIGHUP", 3]]
    ) {
      let command;
      const { place, list, outbox } = await setUp(t, async () => {
        command ??= launch === startTask ? run.child.pid : childOf(run.child.pid);
        // Killing `script` closes the terminal under the command.
        run.stop(signal);
        // The command can give no sign of the signal: its terminal has gone, or it ignores it.
        await sleep(500);
      });
      list("A,+12025550101\nB,+12025550102\nC,+12025550103");
      const records = await outbox();
      const run = launch(t, "broadcast", [...LIST, "-y"], place);
      await until(() => command && hasEnded(command));
      const { total, states } = await records.stats();
      assert.equal(total, 3);
      assertFields(states, { sent, pending: 3 - sent });
    }
  },
);

test("the server answers HELP and confirms a STOP, once each", async (t) => {
  const more = { HELP_REPLY: "Call us", STOP_REPLY: "Goodbye", SINCH_SMS_WEBHOOK_URL_TOKEN: "t" };
  const { place, texts } = await setUp(t, undefined, more);
  const server = await startServer(t, place);
  for (const [id, body] of ["STOP", "STOP", "Hello", "help"].entries()) {
    const message = JSON.stringify({ type: "mo_text", id: `${id}`, from: ada, to: "55501", body });
    await fetch(`${server.url}/webhooks/sinch-sms?token=t`, { method: "POST", body: message });
    await until(() => server.json().length > id);
  }
  assert.deepEqual(texts(), ["Goodbye", "Call us"]);
});

test("the server answers HELP on an account where Twilio does not", async (t) => {
  const { place, api } = await setUp(t);
  const server = await startServer(t, {
    ...place,
    env: {
      SEND_PROVIDER: "twilio",
      TWILIO_ACCOUNT_SID: "AC1",
      TWILIO_AUTH_TOKEN: secret,
      TWILIO_BASE_URL: api.url,
      PUBLIC_URL: "https://hooks.example.test",
      RECONCILE_INTERVAL_MS: "0",
      HELP_REPLY: "Call us",
      PROVIDER_ANSWERS_KEYWORDS: "false",
    },
  });
  const form = { MessageSid: "SM1", From: ada, To: "+12025550199", Body: "HELP" };
  const request = callback("twilio", form, { url: "https://hooks.example.test/webhooks/twilio" });
  assert.equal((await fetch(`${server.url}/webhooks/twilio`, request)).status, 200);
  await until(() => server.json().length);
  assert.deepEqual(api.requests.map(({ body }) => new URLSearchParams(body).get("Body")), [
    "Call us",
  ]);
});

test("a flag in the place of a value is refused, and a text may still start with a dash", async (t) => {
  const { task, texts, list } = await setUp(t);
  list(`Ada,${ada}`);
  for (
    const args of [
      ["broadcast", "list.csv", "--content", "--dry-run"],
      ["broadcast", "list.csv", "--content=Hi", "--new", "-y"],
      ["send", ada, "--content", "--key=secret"],
      ["outbox", "resend", "k", "--from", "--json"],
    ]
  ) assert.match((await task(...args)).stderr, /^error: --\w+ has no value, since [\w-]+ follows/);
  await task("send", ada, "--content", "-50% today");
  await task("send", ada, "--content=--x");
  assert.deepEqual(texts(), ["-50% today", "--x"]);
});

test("the commands update a waiting message of a queue, and resend it from another sender", async (t) => {
  const { task, api } = await setUp(t, undefined, { SEND_QUEUE: "eu" });
  const send = (content) =>
    task("send", ada, `--content=${content}`, "--key=k", "--at=2099-07-01T09:00Z");
  assert.match((await send("Old")).stderr, /SEND_QUEUE=eu/);
  assert.match((await send("New")).stderr, /yours differ: `messaging outbox update`/);
  const [updated] =
    (await task("outbox", "update", "k", "--content=New", "--at=2099-08-01T09:00Z", "--json"))
      .json();
  assert.deepEqual([updated.sendAt, updated.queue], ["2099-08-01T09:00:00.000Z", "eu"]);
  await task("outbox", "cancel", "k");
  await task("outbox", "resend", "k", "--from=Other");
  assert.deepEqual(api.sent().map(({ from, content }) => [from, content]), [["Other", "New"]]);
});

test("a number in --from loses its spaces and punctuation", async (t) => {
  const { task, api } = await setUp(t);
  await task("send", ada, "--content=Now", "--from=+1 (202) 555-0199");
  await task("send", ada, "--content=Later", "--key=k", "--at=2099-07-01T09:00Z");
  const updated = await task("outbox", "update", "k", "--from=+1 202 555 0197", "--json");
  assert.equal(updated.json()[0].from, "+12025550197");
  await task("outbox", "cancel", "k");
  await task("outbox", "resend", "k", "--from=+1 202 555 0198");
  const stored = (await task("outbox", "list", "--json")).json().map(({ from }) => from);
  assert.deepEqual(stored.sort(), ["+12025550198", "+12025550199"]);
  assert.equal(api.sent().length, 2);
});

test("send and broadcast take media and a channel, and a user id goes by WhatsApp", async (t) => {
  const { api, place, task, list } = await setUp(t);
  Object.assign(place.env, {
    SEND_PROVIDER: "twilio",
    TWILIO_ACCOUNT_SID: "AC1",
    TWILIO_AUTH_TOKEN: "credential, a-subaccount's",
    TWILIO_BASE_URL: api.url,
  });
  list(`Ada L,${ada}`);
  const runs = [
    ["send", ada, "--media=https://a.test/1", "--media=https://a.test/2"],
    ["send", "US.13491208655302741918", "--content=Hi"],
    ["broadcast", "list.csv", "--media=https://a.test/{name}", "--dry-run"],
    ["broadcast", "list.csv", "--media=https://a.test/{name}", "--channel=whatsapp"],
  ];
  for (const args of runs) {
    const { code, stderr } = await task(...args);
    assert.equal(code, 0, stderr);
  }
  assert.deepEqual(api.sent().map(({ mediaUrls, channel }) => [mediaUrls, channel]), [
    [["https://a.test/1", "https://a.test/2"], undefined],
    [undefined, "whatsapp"],
    [["https://a.test/Ada%20L"], "whatsapp"],
  ]);
});

test("the limits come from the settings, and a broadcast's preview tells of them", async (t) => {
  const { place, task, list, texts } = await setUp(t, undefined, {
    SEND_COUNTRIES: "US",
    SEND_LIMIT_TOTAL: "2/1d",
  });
  const code = await task("send", ada, "--content=Zq81", "--sensitive");
  assert.doesNotMatch(code.stdout + code.stderr, /Zq81/);
  list(`A,${ada}\nB,+12025550102\nC,+18765550101`);
  const { stderr } = await task("broadcast", ...LIST);
  assert.match(stderr, /Limits: only to US; 2 in 1d in all\.\s+The total allows only 1 more/);
  assert.match(stderr, /reached the total limit/);
  assert.equal(texts().length, 2);
  place.env.SEND_LIMIT_TOTAL = "2 a day";
  assert.match((await task("send", ada, "--content=Hi")).stderr, /SEND_LIMIT_TOTAL must be/);
});

test("SEND_OPT_OUT_SCOPE narrows a STOP to its sender, which the commands show", async (t) => {
  const { place, task, texts, list } = await setUp(t, undefined, { SEND_OPT_OUT_SCOPE: "sender" });
  const inbox = await openInbox(t, `sqlite:${place.cwd}/data/inbox.db`);
  await inbox.add([inbound(ada, "STOP", { to: "55501" })]);
  list(`Listed,${ada}`);
  await task("send", ada, "--content=Barred", "--from=55501");
  await task("send", ada, "--content=Allowed", "--from=55502");
  await task("broadcast", ...LIST, "--from=55502");
  assert.deepEqual(texts(), ["Allowed", "Listed"]);
  assert.match((await task("inbox", "opt-outs")).stdout, /SAID TO\n.* 55501\n/);
  assert.match((await task("inbox", "opt-outs", "history", ada)).stdout, /SENDER.*\n.* 55501 /);

  place.env.SEND_OPT_OUT_SCOPE = "senders";
  const { stderr } = await task("send", ada, "--content=Hi");
  assert.match(stderr, /SEND_OPT_OUT_SCOPE must be all or sender/);
});
