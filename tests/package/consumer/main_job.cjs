// The main job, with the package loaded by `import` or by `require`: send a message over a socket,
// and receive its verified delivery event over another.

const { deepStrictEqual, rejects } = require("node:assert");
const { once } = require("node:events");
const { createServer } = require("node:http");
const { argv, exit, versions } = require("node:process");

const [loader, ...entryPoints] = argv.slice(2);

async function main() {
  const sdk = {};
  for (const name of entryPoints) {
    Object.assign(sdk, loader === "import" ? await import(name) : require(name));
  }
  async function serve(handler) {
    const server = createServer(sdk.toNodeListener(handler)).listen(0, "127.0.0.1");
    await once(server, "listening");
    return `http://127.0.0.1:${server.address().port}`;
  }

  const events = [];
  const onEvent = (event) => events.push(event);
  const webhookUrl = await serve(sdk.createWebhookHandler({ secret: "mySecret", onEvent }));
  const baseUrl = await serve(sdk.createSimulator({ webhookUrl, deliveryDelayMs: 0 }).fetch);
  const client = new sdk.MessagingClient({ apiKey: "there-is-no-key", baseUrl });
  const to = await client.contacts.create({ name: "Ada", phone: "+12025550101" });
  const { id } = await client.messages.send({ from: "Acme", to, content: "Hi" });
  const { status } = await client.messages.waitForDelivery(id, { intervalMs: 20 });
  if (versions.node.startsWith("20.")) {
    await rejects(sdk.openSqliteStore(":memory:"), /no node:sqlite.*driver: Database/);
  } else {
    const inbox = new sdk.Inbox(await sdk.openSqliteStore(":memory:"));
    const network = sdk.createProviderSimulator({ provider: "twilio", inbox });
    const outbox = new sdk.Outbox(inbox, { client: network.client, from: "Acme" });
    const hours = { from: "00:00", to: "24:00", timeZone: "Europe/Paris" };
    for (const content of ["Hi", "Again"]) {
      await outbox.send({ key: "k", to: to.phone, content, hours });
    }
    await network.settled();
    deepStrictEqual([network.sent.length, (await outbox.get("k")).delivery], [1, "delivered"]);
  }
  console.log(JSON.stringify({ status, events: events.map((event) => event.messageId === id) }));
  exit(0);
}

main();
