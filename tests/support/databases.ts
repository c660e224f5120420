import { DatabaseSync } from "node:sqlite";
import pg from "pg";
import { Inbox } from "@messaging/sdk/inbox";
import { openPostgresStore } from "@messaging/sdk/postgres";
import { openSqliteStore } from "@messaging/sdk/sqlite";
import { underWay } from "./clock.ts";
import { postgresQuery } from "./services.ts";
import { defer } from "./tools.ts";

/** Opens a store, whose reads and transactions the tests' clock waits for. */
export async function openStore(t, url, options) {
  const store = await openBareStore(t, url, options);
  const { database } = store;
  for (const name of ["read", "transaction"]) {
    const real = database[name];
    database[name] = Object.assign((...args) => underWay(real.apply(database, args)), real);
  }
  return store;
}

async function openBareStore(t, url, options) {
  if (url.startsWith("sqlite:")) return await openSqliteStore(url.slice(7), options);
  // Four connections can race as ten do, and each new one costs a process on the server.
  const pool = new pg.Pool({ connectionString: url, max: 4 }).on("error", () => {});
  defer(t, () => pool.end());
  return await openPostgresStore(pool, options);
}

export async function openInbox(t, url, options) {
  const inbox = new Inbox(await openStore(t, url), options);
  defer(t, () => inbox.close());
  return inbox;
}

/** Runs SQL behind the inbox's back. */
export async function execute(url, sql) {
  if (!url.startsWith("sqlite:")) return void await postgresQuery(url, sql);
  using database = new DatabaseSync(url.slice(7));
  database.exec(`PRAGMA busy_timeout = 5000; ${sql}`);
}
