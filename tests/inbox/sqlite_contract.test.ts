import { join } from "node:path";
import { openSqliteStore } from "../../src/store/drivers/sqlite.ts";
import { tempDir } from "../support/tools.ts";
import { storeContract } from "./contract.ts";

storeContract("SQLite", {}, (t) => {
  const path = join(tempDir(t), "new folder/inbox.db");
  return () => openSqliteStore(path);
});
