import { join } from "node:path";
import { startPostgres } from "./services.ts";
import { shared, suite } from "./suite.ts";
import { needs, tempDir } from "./tools.ts";

export { execute, openInbox, openStore } from "./databases.ts";

export const postgres = shared(() => startPostgres(suite));

/** The test options and a maker of empty databases, as DATABASE_URL values, for each store. */
export const stores = [
  { name: "SQLite", options: {}, create: (t) => `sqlite:${join(tempDir(t), "inbox.db")}` },
  {
    name: "PostgreSQL",
    options: needs("postgres"),
    create: async () => await (await postgres()).createDatabase(),
  },
];
