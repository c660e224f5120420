// Format 1: events, opt-outs, and a record of broadcasts. It is released, so never edit it.

import type { Dialect } from "../database.ts";
import type { Step } from "./frozen.ts";

/** The steps from an empty database. */
export function format1({ serialKey, keyText }: Dialect): Step[] {
  return [
    // One row for each distinct event. It drops redeliveries and, through `report`, is the status
    // history.
    `CREATE TABLE inbox_receipts (
      key ${keyText} NOT NULL PRIMARY KEY,
      report TEXT,
      received_at BIGINT NOT NULL
    )`,
    // The queue. `due_at` is when a pending event may run, when a running one's lease ends, or when
    // a done or dead one finished.
    `CREATE TABLE inbox_events (
      id ${serialKey},
      state TEXT NOT NULL DEFAULT 'pending',
      attempts INTEGER NOT NULL DEFAULT 0,
      due_at BIGINT NOT NULL,
      claim TEXT,
      last_error TEXT,
      received_at BIGINT NOT NULL,
      event TEXT NOT NULL
    )`,
    "CREATE INDEX inbox_events_due ON inbox_events (state, due_at, id)",
    `CREATE TABLE inbox_senders (
      address ${keyText} NOT NULL,
      provider ${keyText} NOT NULL,
      recipient ${keyText} NOT NULL,
      wrote_at BIGINT NOT NULL,
      PRIMARY KEY (address, provider, recipient)
    )`,
    // An opt-in keeps its row, so that an older STOP which arrives late does not undo it.
    `CREATE TABLE inbox_opt_outs (
      address ${keyText} NOT NULL PRIMARY KEY,
      opted_out INTEGER NOT NULL,
      decided_at BIGINT NOT NULL,
      source TEXT NOT NULL
    )`,
    `CREATE TABLE inbox_broadcast_runs (
      broadcast ${keyText} NOT NULL,
      run ${keyText} NOT NULL,
      started_at BIGINT NOT NULL,
      alive_until BIGINT NOT NULL,
      PRIMARY KEY (broadcast, run)
    )`,
    // A recipient with no entry has not been written to.
    `CREATE TABLE inbox_broadcast_entries (
      broadcast ${keyText} NOT NULL,
      address ${keyText} NOT NULL,
      run ${keyText} NOT NULL,
      state TEXT NOT NULL,
      content TEXT NOT NULL,
      outcome TEXT NOT NULL,
      written_at BIGINT NOT NULL,
      PRIMARY KEY (broadcast, address)
    )`,
  ];
}
