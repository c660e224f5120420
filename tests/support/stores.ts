import { join } from "node:path";
import process from "node:process";
import { postgresAt, postgresQuery, startSharedPostgres } from "./services.ts";
import { shared, suite } from "./suite.ts";
import { needs, tempDir } from "./tools.ts";

export { execute, openInbox, openStore } from "./databases.ts";

/** The server that tests/run.ts started. A file that is run without it starts its own. */
export const postgres = shared(() => {
  const url = process.env.TEST_POSTGRES_URL;
  return url ? postgresAt(url) : startSharedPostgres(suite);
});

const database = shared(async () => await (await postgres()).createDatabase());
let schemas = 0;

/** A URL that leads to an empty schema. One is much quicker to make than a database. */
async function createSchema() {
  const [url, name] = [await database(), `test_${++schemas}`];
  await postgresQuery(url, `CREATE SCHEMA ${name}`);
  return `${url}?options=${encodeURIComponent(`-c search_path=${name}`)}`;
}

/** The test options and a maker of empty databases, as DATABASE_URL values, for each store. */
export const stores = [
  { name: "SQLite", options: {}, create: (t) => `sqlite:${join(tempDir(t), "inbox.db")}` },
  {
    name: "PostgreSQL",
    options: needs("postgres"),
    create: createSchema,
  },
];
