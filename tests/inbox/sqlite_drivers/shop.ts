import { join } from "node:path";
import process from "node:process";
import { Inbox } from "../../../src/inbox/mod.ts";
import { Outbox } from "../../../src/outbox/mod.ts";
import { openSqliteStore } from "../../../src/store/drivers/sqlite.ts";
import { fakeSender } from "../../support/senders.ts";
import { defer, tempDir } from "../../support/tools.ts";

export const { default: Database } = await import(process.env.SQLITE_LIBRARY);

export const text = (id) => ({ key: `order:${id}`, to: "+12025550101", content: `Order ${id}` });

/** The adapter that a user would write for a connection. */
export const adapterFor = (db) => ({
  executeSql: (sql, values) => Promise.resolve({ rows: db.prepare(sql).all(...values) }),
});

/** An application whose orders are in the inbox's file. */
export async function openShop(t, options = { driver: Database }) {
  const path = join(tempDir(t), "shop.db");
  const inbox = new Inbox(await openSqliteStore(path, options));
  const db = new Database(path);
  defer(t, () => db.close());
  defer(t, () => inbox.close());
  db.exec("PRAGMA busy_timeout = 60000; CREATE TABLE orders (id INTEGER)");
  const client = fakeSender();
  const outbox = new Outbox(inbox, { client, from: "+12025550199" });
  const sent = () => client.messages.map(({ content }) => content);
  return { path, db, inbox, outbox, sent };
}
