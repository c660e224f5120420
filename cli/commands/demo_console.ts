import { setTimeout } from "node:timers/promises";
import { broadcast } from "@messaging/sdk/broadcast";
import { PermanentError } from "@messaging/sdk/inbox";
import { Outbox } from "@messaging/sdk/outbox";
import { createProviderSimulator } from "@messaging/sdk/testing";
import { openDatabase, temporaryPath } from "../../app/database.ts";
import { DAY_MS } from "../../app/durations.ts";
import { listen, type ListenAddress } from "../../app/listen.ts";
import { createConsole } from "../../console/app.ts";
import { exitAtDeadline, stopSignal } from "../command.ts";

const FROM = "+12025550199";
const STAFF = "support@example.com";
const PAUSE_MS = 5_000;
/** Numbers that are set aside for fiction. */
const numberOf = (index: number): string => `+120255501${10 + index % 30}`;
const OUTCOMES = { 3: "failed", 11: "invalid-number", 17: "silent", 22: "refused" } as const;
const REPLIES = [
  "Can I come at 10 instead?",
  "STOP",
  "wrong number",
  "Thanks 👍",
  "RESCHEDULE",
];

/** `messaging demo --console`: the console, on a simulated provider whose traffic goes on. */
export async function demoConsole(address: ListenAddress): Promise<void> {
  const stop = stopSignal();
  await using parts = new AsyncDisposableStack();
  const { inbox } = parts.use(await openDatabase({ path: temporaryPath(parts) }));
  let isDown = false;
  const simulator = createProviderSimulator({
    provider: "twilio",
    inbox,
    deliveryDelayMs: 600,
    dropCallback: ({ kind }) => kind === "inbound" && isDown,
    outcome: ({ to }) =>
      Object.entries(OUTCOMES).find(([index]) => numberOf(Number(index)) === to)?.[1] ??
        "delivered",
  });
  parts.defer(() => simulator.settled());
  const { client } = simulator;
  const outbox = new Outbox(inbox, {
    client,
    from: FROM,
    queue: "shop",
    limits: { countries: ["US"] },
  });
  outbox.work();
  await inbox.announceServer();
  const failed = new Set<string>();
  inbox.work((event) => {
    // It fails only once, so that a retry from the console succeeds.
    if (event.kind !== "inbound" || event.content !== "RESCHEDULE" || failed.has(event.key)) return;
    failed.add(event.key);
    throw new PermanentError("The calendar did not answer");
  });

  const recipients = Array.from({ length: 30 }, (_, index) => numberOf(index));
  await broadcast({
    outbox,
    recipients,
    content: "Acme is open late on Thursday, until 9 – and so is the café. Reply STOP to opt out.",
  });
  for (const [index, content] of REPLIES.entries()) {
    await simulator.receive({ from: numberOf(index === 3 ? 5 : index), to: FROM, content });
  }
  const answer = { to: numberOf(0), content: "Of course. See you at 10." };
  await outbox.send({ key: "console:demo", ...answer, metadata: { by: STAFF } });
  await inbox.optOuts.add(numberOf(8), { note: "Asked at the counter", by: STAFF });
  await inbox.optOuts.remove(numberOf(8), { note: "Signed up again on the form", by: STAFF });

  const sendAt = new Date(Date.now() + DAY_MS);
  const mistake = await broadcast({
    outbox,
    recipients,
    content: "Everything is 100% off!",
    sendAt,
  });
  await outbox.cancelBroadcast(mistake.id!, { by: STAFF });
  await broadcast({ outbox, recipients, content: "Everything is 10% off today.", sendAt });
  await outbox.send({ key: "review:1", to: numberOf(6), content: "How was your visit?", sendAt });

  const mediaUrls = ["https://shop.example.com/map.png"];
  await outbox.send({ key: "map:1", to: numberOf(0), content: "Here is the way in.", mediaUrls });
  await outbox.send({
    key: "tip:1",
    to: numberOf(7),
    content: "Your repair is done.",
    channel: "whatsapp",
  });
  await outbox.send({
    key: "login:1",
    to: "+18765550101",
    content: "Your code is 1234",
    sensitive: true,
  });
  // Someone writes in first, while the webhooks do not get through.
  isDown = true;
  await simulator.receive({ from: "+12025550170", to: FROM, content: "Do you sell gift cards?" });
  await outbox.reconcile({ only: "inbound" });

  const token = crypto.randomUUID();
  const { url } = parts.use(
    listen(address, createConsole({ inbox, outbox, provider: client.provider, token })),
  );
  console.log(
    "The provider is simulated, and nothing is kept. Ctrl-C ends it. " +
      `Sign in at\n${url}/?token=${token}`,
  );
  for (let order = 1; !stop.aborted; order++) {
    await outbox.send({
      key: `order:${1000 + order}`,
      to: numberOf(order),
      content: `Your order ${1000 + order} is ready to collect.`,
    });
    await setTimeout(order < 5 ? 0 : PAUSE_MS, undefined, { signal: stop }).catch(() => {});
  }
  exitAtDeadline((seconds) =>
    console.error(`Gave up on the requests in flight after ${seconds} s`)
  );
}
