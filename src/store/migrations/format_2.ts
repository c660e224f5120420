// Format 2: the outbox, which takes over the record of broadcasts, and people in place of
// addresses. It is released, so never edit it.

import type { Dialect, Query, SqlValue } from "../database.ts";
import { moveBroadcasts } from "./format_2_broadcasts.ts";
import { forRows, fromColumn, pagesOf, personKey, type Step } from "./frozen.ts";

/** The steps from format 1. */
export function format2({ serialKey, lastingKey, keyText, now }: Dialect): Step[] {
  return [
    `CREATE TABLE inbox_messages (
      id ${lastingKey},
      key ${keyText} NOT NULL UNIQUE,
      person ${keyText} NOT NULL,
      broadcast ${keyText},
      created_at BIGINT NOT NULL,
      hour INTEGER NOT NULL,
      moved_at BIGINT NOT NULL,
      via ${keyText} NOT NULL,
      state ${keyText} NOT NULL,
      due_at BIGINT,
      leased_until BIGINT,
      provider ${keyText},
      message_id ${keyText},
      reference ${keyText},
      delivery ${keyText},
      reason ${keyText},
      revision INTEGER NOT NULL,
      record TEXT NOT NULL
    )`,
    ...[
      // Each index costs a page in every commit that changes it, so each holds as few rows as it can.
      "person ON inbox_messages (person, moved_at, id)",
      "unsent ON inbox_messages (state, id) WHERE state <> 'sent'",
      "due ON inbox_messages (via, broadcast, due_at) WHERE due_at IS NOT NULL",
      "message_id ON inbox_messages (message_id, person) WHERE message_id IS NOT NULL",
      "delivery ON inbox_messages (delivery, id) WHERE delivery IS NOT NULL",
      "unreported ON inbox_messages (id) WHERE state = 'sent' AND delivery IS NULL",
      "broadcast ON inbox_messages (broadcast, id) WHERE broadcast IS NOT NULL",
      "progress ON inbox_messages (broadcast, state, delivery) WHERE state <> 'sending'",
      "stats ON inbox_messages (hour, provider, state, delivery, reason, created_at) " +
      "WHERE state <> 'sending'",
    ].map((index) => `CREATE INDEX inbox_messages_${index}`),
    `CREATE TABLE inbox_broadcasts (
      id ${keyText} NOT NULL PRIMARY KEY,
      identity ${keyText},
      details TEXT NOT NULL,
      started_at BIGINT NOT NULL,
      runs INTEGER NOT NULL
    )`,
    moveBroadcasts,
    // A run of format 1 that is still going then stops at its next claim, and sends nothing twice.
    "DROP TABLE inbox_broadcast_entries",
    "DROP TABLE inbox_broadcast_runs",

    // `address` now holds the person, and `spelling` the address under which they decided.
    "ALTER TABLE inbox_opt_outs ADD COLUMN spelling TEXT",
    "ALTER TABLE inbox_opt_outs ADD COLUMN changed_at BIGINT NOT NULL DEFAULT 0",
    "ALTER TABLE inbox_opt_outs ADD COLUMN shared INTEGER NOT NULL DEFAULT 0",
    `CREATE TABLE inbox_consents (id ${serialKey}, person ${keyText} NOT NULL, change TEXT NOT NULL)`,
    "CREATE INDEX inbox_consents_person ON inbox_consents (person, id)",
    `CREATE TABLE inbox_doubts (
      person ${keyText} NOT NULL PRIMARY KEY,
      received_at BIGINT NOT NULL,
      reply TEXT NOT NULL
    )`,
    respellOptOuts,
    respellSenders,

    // Who wrote, for an inbound message.
    `ALTER TABLE inbox_events ADD COLUMN person ${keyText}`,
    nameWriters,
    "CREATE INDEX inbox_events_person ON inbox_events (person, id) WHERE person IS NOT NULL",
    "CREATE INDEX inbox_events_dead ON inbox_events (id) WHERE state = 'dead'",
    // When retention last went through the whole tables.
    "ALTER TABLE inbox_schema ADD COLUMN swept_at BIGINT",
    `UPDATE inbox_schema SET swept_at = ${now}`,
  ];
}

async function respellOptOuts(query: Query): Promise<void> {
  const [clock] = await query<{ now: number }>(`SELECT ${query.dialect.now} AS now`);
  const { now } = clock!;
  // Format 1 believed a time in the future, so such a START may have hidden a later STOP.
  await query(
    "UPDATE inbox_opt_outs SET decided_at = opted_out * CAST(? AS BIGINT) WHERE decided_at > ?",
    [now, now],
  );
  type Row = { address: string; opted_out: number; decided_at: number; source: string };
  const moved: Array<Row & { person: string }> = [];
  for await (const rows of pagesOf<Row>(query, "inbox_opt_outs", ["address"])) {
    const history: SqlValue[][] = [];
    for (const row of rows) {
      const person = await personKey(fromColumn(row.address));
      if (person !== row.address) moved.push({ ...row, person });
      const change = {
        address: fromColumn(row.address),
        optedOut: row.opted_out === 1,
        at: new Date(row.decided_at).toISOString(),
        source: fromColumn(row.source),
      };
      history.push([person, JSON.stringify(change)]);
    }
    await forRows(
      query,
      history,
      "(?, ?)",
      (values) => `INSERT INTO inbox_consents (person, change) VALUES ${values}`,
    );
  }
  for (const { address, person, opted_out, decided_at, source } of moved) {
    await query("DELETE FROM inbox_opt_outs WHERE address = ?", [address]);
    // Of two spellings, the newer decision stands, and a tie goes to the opt-out.
    await query(
      `INSERT INTO inbox_opt_outs AS old (address, spelling, opted_out, decided_at, source)
       VALUES (?, ?, ?, ?, ?) ON CONFLICT (address) DO UPDATE
       SET (spelling, opted_out, decided_at, source) =
         (excluded.spelling, excluded.opted_out, excluded.decided_at, excluded.source)
       WHERE (excluded.decided_at, excluded.opted_out) > (old.decided_at, old.opted_out)`,
      [person, address.replace(/^\+00/, "+"), opted_out, decided_at, source],
    );
  }
}

/** Moves the notes of who wrote to the spelling under which people are stored. */
export async function respellSenders(query: Query): Promise<void> {
  type Row = { address: string; provider: string; recipient: string; wrote_at: number };
  const key = ["address", "provider", "recipient"] as const;
  for await (const rows of pagesOf<Row>(query, "inbox_senders", key)) {
    for (const { address, provider, recipient: to, wrote_at: at } of rows) {
      const person = await personKey(fromColumn(address));
      const recipient = await personKey(fromColumn(to));
      if (person === address && recipient === to) continue;
      await query(`DELETE FROM inbox_senders WHERE (${key}) = (?, ?, ?)`, [address, provider, to]);
      await query(
        `INSERT INTO inbox_senders (${key}, wrote_at) VALUES (?, ?, ?, ?)
         ON CONFLICT (${key}) DO UPDATE SET wrote_at = excluded.wrote_at
         WHERE excluded.wrote_at > inbox_senders.wrote_at`,
        [person, provider, recipient, at],
      );
    }
  }
}

/** Notes who wrote each inbound message. */
export async function nameWriters(query: Query): Promise<void> {
  const inbound = `person IS NULL AND event LIKE '%"kind":"inbound"%'`;
  type Row = { id: number; event: string };
  for await (const rows of pagesOf<Row>(query, "inbox_events", ["id"], inbound)) {
    const named: SqlValue[][] = [];
    for (const { id, event: json } of rows) {
      const event: { kind: string; from: string } = JSON.parse(json);
      if (event.kind === "inbound") named.push([id, await personKey(event.from)]);
    }
    await forRows(
      query,
      named,
      "(CAST(? AS BIGINT), ?)",
      (values) =>
        `UPDATE inbox_events SET person = named.column2 FROM (VALUES ${values}) AS named
       WHERE id = named.column1`,
    );
  }
}
