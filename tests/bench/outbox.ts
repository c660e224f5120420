import { Outbox } from "@messaging/sdk/outbox";
import { SinchSmsClient } from "@messaging/sdk/sinch";
import { serve } from "../support/net.ts";
import { filledOutbox, numberOf, PEOPLE, timed } from "./filled.ts";

const anyone = () => numberOf(Math.floor(Math.random() * PEOPLE));

async function page(entries) {
  let count = 0;
  for await (const _ of entries) if (++count === 50) break;
}

export default async function* (t) {
  const baseUrl = serve(
    t,
    async (request) => (await request.text(), Response.json({ id: crypto.randomUUID() })),
  );
  const client = new SinchSmsClient({ servicePlanId: "plan", apiToken: "token", baseUrl });
  const { inbox } = await filledOutbox(t);
  const outbox = new Outbox(inbox, { client, from: "Acme" });
  const daily = (count) => ({ count, windowMs: 86_400_000 });
  const limits = { countries: ["US"], perRecipient: daily(1_000), total: daily(10_000_000) };
  const limited = new Outbox(inbox, { client, from: "Acme", limits });
  const [{ id: broadcast }] = await Array.fromAsync(outbox.broadcasts());
  const message = () => ({ key: crypto.randomUUID(), from: "Acme", to: anyone(), content: "Hi" });
  yield {
    title: "One send to a loopback provider, with 1,000,000 messages stored in SQLite",
    rounds: 7,
    contenders: {
      "outbox.send": timed(() => outbox.send(message()), 500),
      "the same, with all three limits": timed(() => limited.send(message()), 500),
      "client.send": timed(() => client.send(message()), 500),
    },
  };
  await inbox.drain(() => {}, { concurrency: 1_000 });
  await inbox.prune();
  yield {
    title: "A drain with nothing due, on the same store",
    rounds: 7,
    contenders: {
      "outbox.drain": timed(() => outbox.drain(), 100),
      "inbox.drain": timed(() => inbox.drain(() => {}), 100),
    },
  };
  yield {
    title: "Reading those 1,000,000, all created today",
    rounds: 7,
    contenders: {
      "get": timed(() => outbox.get(`broadcast:${broadcast}:${anyone()}`)),
      "a page of list": timed(() => page(outbox.list())),
      "the same, by delivery": timed(() => page(outbox.list({ delivery: "failed" }))),
      "the same, by a rare state": timed(() => page(outbox.list({ state: "unknown" }))),
      "the same, by broadcast": timed(() => page(outbox.list({ broadcast }))),
      "conversation": timed(() => page(outbox.conversation(anyone()))),
      "a day's stats": timed(() => outbox.stats({ since: new Date(Date.now() - 86_400_000) })),
    },
  };
}
