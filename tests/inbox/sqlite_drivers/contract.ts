import { join } from "node:path";
import { openSqliteStore } from "../../../src/store/drivers/sqlite.ts";
import { tempDir } from "../../support/tools.ts";
import { storeContract } from "../contract.ts";
import { Database } from "./shop.ts";

storeContract("SQLite with a driver", {}, (t) => {
  const path = join(tempDir(t), "inbox.db");
  return () => openSqliteStore(path, { driver: Database });
});
