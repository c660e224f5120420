import { read } from "../support/snippets.ts";
import { startPostgres } from "../support/services.ts";
import { execute, openStore } from "../support/databases.ts";
import { tempDir } from "../support/tools.ts";
import { timed } from "./filled.ts";

const upTo = (count) =>
  `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${count})`;
const NUMBER = "'+1202' || (2000000 + i)";

/** 1,000,000 events, a tenth of them inbound, and a broadcast to 100,000 people. */
const FILL = `
  ${upTo(1_000_000)} INSERT INTO inbox_events (state, due_at, received_at, event)
  SELECT 'done', 1, 1, CASE i % 10
    WHEN 0 THEN '{"kind":"inbound","from":"' || ${NUMBER} || '","content":"Thanks"'
    ELSE '{"kind":"status","status":"delivered"' END || ',"raw":"${"x".repeat(250)}"}' FROM n;
  ${upTo(1_000_000)} INSERT INTO inbox_receipts
  SELECT 'id' || i || '\tplivo\tk', '{"provider":"plivo","status":"delivered"}', 1 FROM n;
  ${upTo(100_000)} INSERT INTO inbox_senders SELECT ${NUMBER}, 'plivo', '55501', 1 FROM n;
  INSERT INTO inbox_broadcast_runs VALUES ('b', 'r', 1, 1);
  ${upTo(100_000)} INSERT INTO inbox_broadcast_entries
  SELECT 'b', ${NUMBER}, 'r', 'sent', 'Hi', '{"provider":"plivo","messageId":"id' || i || '"}', 1 FROM n;
  ANALYZE`;

export default async function* (t) {
  const postgres = await startPostgres(t);
  const migrate = (create) => async (t) => {
    const url = await create(t);
    await execute(url, read(`tests/fixtures/format_1.${url.split(":")[0]}.sql`) + FILL);
    const { ms } = await timed(async () => await (await openStore(t, url)).close())();
    return { seconds: ms / 1000 };
  };
  yield {
    title: "Migrating format 1: 1,000,000 events, and a broadcast to 100,000",
    rounds: 1,
    contenders: {
      SQLite: migrate((t) => `sqlite:${tempDir(t)}/inbox.db`),
      PostgreSQL: migrate(() => postgres.createDatabase()),
    },
  };
}
