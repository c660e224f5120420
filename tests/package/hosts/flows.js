// Plays a day through three recipes that share one database. Its arguments are their files.

import assert from "node:assert/strict";
import process from "node:process";
import { setTimeout } from "node:timers/promises";
import { Inbox } from "@messaging/sdk/inbox";
import { Outbox } from "@messaging/sdk/outbox";
import { openSqliteStore } from "@messaging/sdk/sqlite";
import { createProviderSimulator } from "@messaging/sdk/testing";

const [{ loginCodes }, { reminders }, { openCustomer }] = await Promise.all(
  process.argv.slice(2).map((file) => import(`../${file}`)),
);
const [ada, briton] = ["+12025550101", "+447700900123"];
const inHours = (hours) => new Date(Date.now() + hours * 3_600_000);
const textsOf = ({ sent }) => sent.map(({ content }) => content);

async function until(probe) {
  for (const deadline = Date.now() + 30_000; !await probe(); await setTimeout(10)) {
    assert(Date.now() < deadline, `Gave up waiting for ${probe}`);
  }
}

const inbox = new Inbox(await openSqliteStore(":memory:"));
const records = new Outbox(inbox);
const stateOf = async (key) => (await records.get(key)).state;
const network = createProviderSimulator({ provider: "twilio", inbox });
const confirmed = [];
const sendCode = loginCodes(inbox, network.client);
const visits = reminders(inbox, network.client, (booking) => confirmed.push(booking));
inbox.work(visits.onEvent);

// Two codes meet a 429, and only the third goes.
network.inject({ method: "POST", status: 429, headers: { "retry-after": "3600" }, times: 2 });
await assert.rejects(sendCode("a", ada, "111"));
await assert.rejects(sendCode("b", ada, "222"));
assert.equal(await sendCode("c", ada, "333"), true);
assert.deepEqual([await stateOf("login:a"), await stateOf("login:b")], ["cancelled", "cancelled"]);

// A visit is moved, cancelled and booked again. The codes' limits do not stop a British reminder.
await visits.book({ id: 7, version: 1 }, briton, inHours(48), "on Monday");
await visits.book({ id: 7, version: 2 }, briton, inHours(72), "on Tuesday");
assert.equal(await stateOf("visit:7:1"), "cancelled");
assert.equal((await visits.cancel({ id: 7, version: 2 })).state, "cancelled");
await visits.book({ id: 7, version: 3 }, briton, inHours(2), "today");
await visits.book({ id: 8, version: 1 }, ada, inHours(2), "at noon");
await until(async () => (await records.stats({ queue: "reminders" })).states.sent === 2);

// A code that comes between a reminder and its answer does not take that answer.
await sendCode("d", ada, "444");
await network.receive({ from: briton, to: "+12025550199", content: "Yes!" });
await network.receive({ from: ada, to: "+12025550199", content: "YES" });
await until(() => confirmed.length === 2);
assert.deepEqual(confirmed.sort((a, b) => a.id - b.id), [{ id: 7, version: 3 }, {
  id: 8,
  version: 1,
}]);

// Each customer sends through their own account, and a STOP to one bars nobody else's texts.
const accounts = new Map();
globalThis.fetch = (url, init) => accounts.get(/AC\w+/.exec(url)[0]).fetch(url, init);
const [bakery, garage] = ["1", "2"].map((id) => {
  const [accountSid, authToken, number] = [`AC${id.repeat(32)}`, `token-${id}`, `+1202555019${id}`];
  const customer = openCustomer(inbox, { id, accountSid, authToken, number });
  const account = createProviderSimulator({
    provider: "twilio",
    accountId: accountSid,
    secret: authToken,
    webhookUrl: `https://hooks.example.com/twilio/${id}`,
    webhookHandler: customer.handleWebhook,
  });
  accounts.set(accountSid, account);
  return { ...customer, account };
});
await bakery.send("order:1", ada, "Bread");
await garage.send("order:1", ada, "Tyres");
await bakery.account.receive({ from: ada, content: "STOP" });
assert.equal((await bakery.send("order:2", ada, "Cake")).state, "skipped");
await garage.send("order:2", ada, "Oil");
assert.equal(await sendCode("e", ada, "555"), true);
await until(async () => (await garage.stats()).deliveries.delivered === 2);
assert.equal((await garage.reconcile()).unasked, undefined);

const talk = await Array.fromAsync(garage.conversation(ada), ({ content }) => content);
assert.deepEqual(talk, ["Oil", "Tyres"]);
assert.deepEqual([bakery.account, garage.account].map(textsOf), [["Bread"], ["Tyres", "Oil"]]);
assert.deepEqual(textsOf(network).sort(), [
  "See you at noon. Reply YES to confirm.",
  "See you today. Reply YES to confirm.",
  ...["333", "444", "555"].map((code) => `Your Acme code is ${code}`),
]);
await Promise.all([network, ...accounts.values()].map((each) => each.settled()));
await inbox.close();
