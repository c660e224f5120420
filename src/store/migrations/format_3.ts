// Format 3: queues, what a message says as one value, and people with several addresses.

import type { Dialect, Query, SqlValue } from "../database.ts";
import { nameWriters, respellSenders } from "./format_2.ts";
import { forRows, fromColumn, pagesOf, personKey, type Step, toColumn } from "./frozen.ts";

const DAY_MS = 86_400_000;

/** The steps from format 2. */
export function format3({ keyText, now }: Dialect): Step[] {
  return [
    // An older release checks the format only when it starts. Each of these names is in the first
    // statement of one of its jobs, so one that is still running fails its health check, refuses
    // webhooks, which providers then send again, and can neither claim events nor send. They come
    // first, since on PostgreSQL they also lock that release out while the other steps run.
    "ALTER TABLE inbox_events RENAME COLUMN claim TO claim_token",
    "ALTER TABLE inbox_receipts RENAME COLUMN received_at TO stored_at",
    "ALTER TABLE inbox_messages RENAME COLUMN record TO data",
    "ALTER TABLE inbox_opt_outs RENAME COLUMN opted_out TO is_opted_out",
    "ALTER TABLE inbox_schema RENAME COLUMN checked_at TO probed_at",

    // Nothing stopped a server of format 1 from writing its own spellings into format 2.
    respellOptOuts,
    respellSenders,
    nameWriters,

    "DROP INDEX inbox_messages_due",
    `ALTER TABLE inbox_messages ADD COLUMN queue ${keyText} NOT NULL DEFAULT ''`,
    `ALTER TABLE inbox_messages ADD COLUMN sender ${keyText} NOT NULL DEFAULT ''`,
    reshapeMessages,
    ...[["single", "NULL"], ["bulk", "NOT NULL"]].map(([name, broadcast]) =>
      `CREATE INDEX inbox_messages_due_${name} ON inbox_messages (queue, via, due_at, sender)
       WHERE due_at IS NOT NULL AND broadcast IS ${broadcast}`
    ),
    `CREATE TABLE inbox_links (
      address ${keyText} NOT NULL,
      other ${keyText} NOT NULL,
      PRIMARY KEY (address, other)
    )`,
    protectWordedOptOuts,
    `CREATE TABLE inbox_spending (
      queue ${keyText} NOT NULL,
      at BIGINT NOT NULL,
      reference ${keyText} NOT NULL,
      count INTEGER NOT NULL,
      PRIMARY KEY (queue, at, reference)
    )`,
    `CREATE TABLE inbox_totals (
      queue ${keyText} NOT NULL PRIMARY KEY,
      since BIGINT NOT NULL,
      count BIGINT NOT NULL
    )`,
    `CREATE INDEX inbox_messages_awaited ON inbox_messages (moved_at, id)
     WHERE state = 'sent' AND coalesce(delivery, 'sent') IN ('unknown', 'queued', 'sent')`,
    // What people wrote, and what was written to them one by one, would be hard to find among the
    // statuses and the broadcasts.
    "CREATE INDEX inbox_events_inbound ON inbox_events (id) WHERE person IS NOT NULL",
    "CREATE INDEX inbox_messages_single ON inbox_messages (id) WHERE broadcast IS NULL",
    `CREATE TABLE inbox_presence (
      name ${keyText} NOT NULL PRIMARY KEY,
      seen_at BIGINT NOT NULL,
      details TEXT NOT NULL
    )`,
    `CREATE TABLE inbox_reconciles (
      name ${keyText} NOT NULL PRIMARY KEY,
      holder TEXT,
      leased_until BIGINT NOT NULL,
      succeeded_at BIGINT,
      place TEXT
    )`,
    `CREATE TABLE inbox_forgotten (digest ${keyText} NOT NULL PRIMARY KEY, at BIGINT NOT NULL)`,
    // Of the time up to `known_since`, the inbox cannot tell which inbound messages it has had. In
    // a new one it is a minute ago, since a provider's clock may be behind ours.
    "ALTER TABLE inbox_schema ADD COLUMN known_since BIGINT",
    `UPDATE inbox_schema SET known_since = ${now} - 60000`,
    "ALTER TABLE inbox_schema ADD COLUMN inbox_id TEXT",
    async (query) =>
      void await query("UPDATE inbox_schema SET inbox_id = ?", [crypto.randomUUID()]),
    // Where an interrupted sweep of retention goes on.
    "ALTER TABLE inbox_schema ADD COLUMN sweep TEXT",
  ];
}

async function respellOptOuts(query: Query): Promise<void> {
  type Row = { address: string; is_opted_out: number; decided_at: number; source: string };
  for await (const rows of pagesOf<Row>(query, "inbox_opt_outs", ["address"], "changed_at = 0")) {
    for (const { address, is_opted_out, decided_at, source } of rows) {
      const person = await personKey(fromColumn(address));
      if (person === address) continue;
      await query("DELETE FROM inbox_opt_outs WHERE address = ?", [address]);
      // Of two spellings, the newer decision stands, and a tie goes to the opt-out.
      await query(
        `INSERT INTO inbox_opt_outs AS old (address, spelling, is_opted_out, decided_at, source)
         VALUES (?, ?, ?, ?, ?) ON CONFLICT (address) DO UPDATE
         SET (spelling, is_opted_out, decided_at, source) =
           (excluded.spelling, excluded.is_opted_out, excluded.decided_at, excluded.source)
         WHERE (excluded.decided_at, excluded.is_opted_out) > (old.decided_at, old.is_opted_out)`,
        [person, address.replace(/^\+00/, "+"), is_opted_out, decided_at, source],
      );
    }
  }
}

async function reshapeMessages(query: Query): Promise<void> {
  type Row = { id: number; created_at: number; data: string };
  for await (const rows of pagesOf<Row>(query, "inbox_messages", ["id"])) {
    const changed = rows.map(({ id, created_at, data }): SqlValue[] => {
      const { content, template, dueAt, cause, revision: _revision, ...rest } = JSON.parse(data);
      const pending = rest.state === "pending";
      const message = {
        ...rest,
        body: content ? { content, template } : null,
        failure: toFailure(cause, rest.provider, rest.reason),
        // Format 2 also kept the end of a lease in `dueAt`.
        dueAt: pending ? dueAt : undefined,
        keptForRun: pending && dueAt === undefined || undefined,
        expiresAt: rest.expiresAt ??
          (pending && rest.answers ? created_at + DAY_MS : undefined),
      };
      return [id, toColumn(rest.from.slice(0, 250)), JSON.stringify(message)];
    });
    await forRows(
      query,
      changed,
      "(CAST(? AS BIGINT), ?, ?)",
      (values) =>
        `UPDATE inbox_messages SET sender = column2, data = column3
       FROM (VALUES ${values}) AS changed WHERE id = column1`,
    );
  }
}

/** Format 2 called some numbers invalid for good on evidence that does not show that. */
function toFailure(cause: string | undefined, provider: string, reason = ""): object | undefined {
  const overstated = provider === "twilio" && /^3000[56]\b/.test(reason) ||
    provider === "infobip" && !/^(REJECTED_DESTINATION|EC_UNKNOWN_SUBSCRIBER)\b/.test(reason);
  if (cause === "invalid-number" && overstated) return { cause: "recipient", fault: "recipient" };
  return cause === undefined
    ? undefined
    : { cause, fault: cause === "account" ? cause : "recipient" };
}

/** A provider's own opt-in must not lift an opt-out that only our reading of a sentence found. */
async function protectWordedOptOuts(query: Query): Promise<void> {
  const byProvider =
    /^\s*(stop|stopall|unsubscribe|cancel|end|quit|revoke|optout)\s*$|^\d+(:|$)|opt_out/i;
  type Row = { id: number; person: string; change: string };
  for await (const rows of pagesOf<Row>(query, "inbox_consents", ["id"])) {
    for (const { person, change } of rows) {
      const { optedOut, ignored, words = "stop", at } = JSON.parse(change);
      if (!optedOut || ignored || byProvider.test(words)) continue;
      // An opt-out that began more than a day after these words is a later one.
      await query(
        `UPDATE inbox_opt_outs SET shared = 1
         WHERE address = ? AND is_opted_out = 1 AND changed_at < ?`,
        [person, Date.parse(at) + DAY_MS],
      );
    }
  }
}
