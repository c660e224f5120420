import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { createWebhookHandler } from "@messaging/sdk";
import { Inbox } from "@messaging/sdk/inbox";
import { openSqliteStore } from "@messaging/sdk/sqlite";
import { tempDir } from "../support/tools.ts";
import { signed } from "../support/webhooks.ts";
import { eventLoad, webhookTask } from "./load.ts";

/** Makes a database that holds `count` handled events, like those of the load. */
async function filled(t, count) {
  let template;
  const sample = { id: "ID", status: "delivered", deliveredAt: new Date().toISOString() };
  await createWebhookHandler({ secret: "mySecret", onEvent: (e) => template = JSON.stringify(e) })(
    signed(sample),
  );
  const event = () => JSON.parse(template.replaceAll("ID", crypto.randomUUID()));

  const path = join(tempDir(t), "inbox.db");
  const inbox = new Inbox(await openSqliteStore(path));
  for (let stored = 0; stored < count; stored += 20_000) {
    await inbox.add(Array.from({ length: 20_000 }, event));
    await inbox.store.database.transaction((query) =>
      query("UPDATE inbox_events SET state = 'done', attempts = 1 WHERE state = 'pending'")
    );
  }
  await inbox.close();
  return path;
}

export default async function* (t) {
  const measure = eventLoad(t);
  const contenders = {};
  for (const count of [1_000_000, 100_000]) {
    const original = await filled(t, count);
    contenders[`${count.toLocaleString("en")} events stored`] = async (t) => {
      const path = join(tempDir(t), "inbox.db");
      copyFileSync(original, path);
      // Otherwise the first commit would have to flush the whole copy.
      using file = await Deno.open(path);
      await file.sync();
      return await measure(t, ...webhookTask({ DATABASE_URL: `sqlite:${path}` }));
    };
  }
  yield { title: "Durable acknowledgements as the inbox grows", rounds: 5, contenders };
}
