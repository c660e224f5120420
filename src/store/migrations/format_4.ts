// Format 4: lanes with their holds, an index that is the outbox's only queue, and the state of a
// broadcast.

import type { Dialect, Query, SqlValue } from "../database.ts";
import { countSegments } from "./format_4_segments.ts";
import { forRows, fromColumn, pagesOf, type Step, toColumn } from "./frozen.ts";

/** The fields of a format 3 message that this migration reads. */
interface Message {
  to: string;
  from: string;
  via: string;
  queue?: string;
  channel?: string;
  service?: string;
  answers?: string;
  body: { mediaUrls?: string[]; template?: object } | null;
  state: string;
  reason?: string;
  sendAt?: number;
  hours?: object;
  dueAt?: number;
  expiresAt?: number;
  attempts: Array<{ state: string; provider: string; from: string }>;
}

/** Format 3 told which limit had stopped a message only by these reasons. */
const LIMITS = new Map<string | undefined, string>([
  ["over a limit: not in the allowed countries", "countries"],
  ["over a limit: perRecipient, too many messages to this recipient", "perRecipient"],
  ["over a limit: total, too many messages in all", "total"],
]);

/** SQLite cannot add a primary key to a table, so it gets a new one. */
const REBUILD_WITH_KEY = [
  `CREATE TABLE inbox_schema_keyed (
    version INTEGER NOT NULL PRIMARY KEY,
    written_at BIGINT,
    swept_at BIGINT,
    known_since BIGINT,
    inbox_id TEXT,
    sweep TEXT
  )`,
  `INSERT INTO inbox_schema_keyed
   SELECT version, written_at, swept_at, known_since, inbox_id, sweep FROM inbox_schema`,
  "DROP TABLE inbox_schema",
  "ALTER TABLE inbox_schema_keyed RENAME TO inbox_schema",
];

const REKEY_OPT_OUTS = [
  "ALTER TABLE inbox_opt_outs DROP CONSTRAINT inbox_opt_outs_pkey, ADD PRIMARY KEY (address, sender)",
];

const REBUILD_OPT_OUTS = [
  `CREATE TABLE inbox_opt_outs_keyed (
    address TEXT NOT NULL,
    is_opted_out INTEGER NOT NULL,
    decided_at BIGINT NOT NULL,
    source TEXT NOT NULL,
    spelling TEXT,
    changed_at BIGINT NOT NULL DEFAULT 0,
    shared INTEGER NOT NULL DEFAULT 0,
    sender TEXT NOT NULL DEFAULT '',
    said_to TEXT NOT NULL DEFAULT '[]',
    PRIMARY KEY (address, sender)
  )`,
  "INSERT INTO inbox_opt_outs_keyed SELECT * FROM inbox_opt_outs",
  "DROP TABLE inbox_opt_outs",
  "ALTER TABLE inbox_opt_outs_keyed RENAME TO inbox_opt_outs",
];

/**
 * Gives `inbox_schema` its primary key, unless an operator has. This must come before the steps of
 * every format, since they update that table, and PostgreSQL refuses to update a published table
 * that has no key.
 */
export async function addSchemaKey(query: Query): Promise<void> {
  const { findPrimaryKey } = query.dialect;
  if (!findPrimaryKey || (await query(findPrimaryKey, ["inbox_schema"])).length) return;
  await query("ALTER TABLE inbox_schema ADD PRIMARY KEY (version)");
}

/** The steps from format 3. */
export function format4({ keyText, findPrimaryKey }: Dialect): Step[] {
  return [
    // A server of format 3 that is still running then fails its health check, and can neither read
    // nor write a message, nor store an opt-out. What else it writes has the same form in both.
    "ALTER TABLE inbox_messages RENAME COLUMN data TO document",
    "ALTER TABLE inbox_schema RENAME COLUMN probed_at TO written_at",
    ...findPrimaryKey ? [] : REBUILD_WITH_KEY,

    // The deleted event with the highest id, by which a poller learns of a gap.
    "ALTER TABLE inbox_schema ADD COLUMN deleted_id BIGINT NOT NULL DEFAULT 0",
    "ALTER TABLE inbox_schema ADD COLUMN deleted_received_at BIGINT NOT NULL DEFAULT 0",
    findLastDeletedEvent,

    "ALTER TABLE inbox_events ADD COLUMN traces TEXT",

    "DROP INDEX inbox_messages_due_single",
    "DROP INDEX inbox_messages_due_bulk",
    "DROP INDEX inbox_messages_stats",
    `ALTER TABLE inbox_messages ADD COLUMN routing ${keyText}`,
    "ALTER TABLE inbox_messages ADD COLUMN batch BIGINT NOT NULL DEFAULT 0",
    "ALTER TABLE inbox_messages ADD COLUMN expires_at BIGINT",
    // The default is right for the messages that went out, so most rows need no rewriting.
    "ALTER TABLE inbox_messages ADD COLUMN counted INTEGER NOT NULL DEFAULT 1",
    `ALTER TABLE inbox_messages ADD COLUMN collapse_key ${keyText}`,
    `ALTER TABLE inbox_messages ADD COLUMN over_limit ${keyText}`,
    indexUnsentMessages,
    "ALTER TABLE inbox_messages ADD COLUMN sensitive_in_flight INTEGER NOT NULL DEFAULT 0",
    `UPDATE inbox_messages SET sensitive_in_flight = 1
     WHERE state <> 'sent' AND state = 'sending' AND document LIKE '%"sensitive":true%'`,
    "ALTER TABLE inbox_messages ADD COLUMN segments INTEGER",
    countSegments,
    ...[
      "due ON inbox_messages (routing, due_at, batch, id) WHERE routing IS NOT NULL",
      "expiring ON inbox_messages (queue, expires_at) WHERE expires_at IS NOT NULL",
      "counted ON inbox_messages (person, counted, moved_at) WHERE counted = 1",
      `collapsing ON inbox_messages (person, collapse_key, queue, id)
       WHERE collapse_key IS NOT NULL`,
      `stats ON inbox_messages (hour, provider, state, delivery, reason, over_limit, created_at,
       queue, segments) WHERE state <> 'sending'`,
    ].map((index) => `CREATE INDEX inbox_messages_${index}`),
    `CREATE TABLE inbox_lanes (
      name ${keyText} NOT NULL PRIMARY KEY,
      used_at BIGINT,
      accepted_at BIGINT,
      trouble TEXT
    )`,
    noteUsedSenders,

    // The opt-outs that are stored already name no sender, and so go on barring every one.
    `ALTER TABLE inbox_opt_outs ADD COLUMN sender ${keyText} NOT NULL DEFAULT ''`,
    "ALTER TABLE inbox_opt_outs ADD COLUMN said_to TEXT NOT NULL DEFAULT '[]'",
    ...findPrimaryKey ? REKEY_OPT_OUTS : REBUILD_OPT_OUTS,
    `ALTER TABLE inbox_doubts ADD COLUMN sender ${keyText} NOT NULL DEFAULT ''`,
    // The opt-ins were for every sender too.
    `INSERT INTO inbox_opt_outs (address, sender, is_opted_out, decided_at, changed_at, source)
     SELECT address, '*', 0, decided_at, changed_at, source FROM inbox_opt_outs
     WHERE is_opted_out = 0`,

    // How its last run ended. While a run renews `alive_until`, that has not happened yet.
    "ALTER TABLE inbox_broadcasts ADD COLUMN ending TEXT NOT NULL DEFAULT 'done'",
    "ALTER TABLE inbox_broadcasts ADD COLUMN alive_until BIGINT NOT NULL DEFAULT 0",
    `UPDATE inbox_broadcasts SET ending = 'stopped' WHERE id IN (
       SELECT broadcast FROM inbox_messages
       WHERE state <> 'sent' AND state = 'pending' AND due_at IS NULL)`,

    "ALTER TABLE inbox_broadcasts ADD COLUMN cancelled_by TEXT",
    // When somebody marked an inbound message as needing no answer.
    "ALTER TABLE inbox_events ADD COLUMN settled_at BIGINT",
  ];
}

/** Earlier formats kept no note of deletions, so this takes the highest id that has no event. */
async function findLastDeletedEvent(query: Query): Promise<void> {
  const lastGiven = query.dialect.findPrimaryKey
    ? "pg_sequence_last_value(pg_get_serial_sequence(:schema || '.inbox_events', 'id')::regclass)"
    : "(SELECT seq FROM sqlite_sequence WHERE name = 'inbox_events')";
  const isMissing = (id: string): string =>
    `NOT EXISTS (SELECT 1 FROM inbox_events AS kept WHERE kept.id = ${id})`;
  await query(
    `UPDATE inbox_schema SET deleted_id = coalesce(
       (SELECT given.id FROM (SELECT ${lastGiven} AS id) AS given WHERE ${isMissing("given.id")}),
       (SELECT later.id - 1 FROM inbox_events AS later WHERE ${isMissing("later.id - 1")}
        ORDER BY later.id DESC LIMIT 1),
       0)`,
  );
}

async function indexUnsentMessages(query: Query): Promise<void> {
  type Row = { id: number; broadcast: string | null; document: string };
  const unsent = "state IN ('pending', 'failed', 'skipped', 'cancelled')";
  for await (const rows of pagesOf<Row>(query, "inbox_messages", ["id"], unsent)) {
    const batches = new Map<string, number>();
    const changed = rows.map(({ id, broadcast, document }): SqlValue[] => {
      const message: Message = JSON.parse(document);
      const { state, dueAt, expiresAt, answers, attempts, body } = message;
      const mayHaveGone = attempts.some(({ state }) => state !== "pending" && state !== "failed");
      const counted = Number(mayHaveGone || answers !== undefined && state !== "skipped");
      const limit = LIMITS.get(message.reason);
      if (dueAt === undefined) {
        const next = limit ? JSON.stringify({ ...message, limit }) : document;
        return [id, null, 0, null, counted, next, limit ?? null];
      }

      const text = JSON.stringify([broadcast, body]);
      if (broadcast && !batches.has(text)) batches.set(text, id);
      const batch = batches.get(text);
      const routing = routingKey(message, broadcast);
      const next = JSON.stringify({ ...message, batch });
      return [id, routing, batch ?? 0, expiresAt ?? null, counted, next, null];
    });
    await forRows(
      query,
      changed,
      "(CAST(? AS BIGINT), ?, CAST(? AS BIGINT), CAST(? AS BIGINT), CAST(? AS INTEGER), ?, ?)",
      (values) =>
        `UPDATE inbox_messages SET routing = column2, batch = column3, expires_at = column4,
           counted = column5, document = column6, over_limit = column7
         FROM (VALUES ${values}) AS changed WHERE id = column1`,
    );
  }
}

/**
 * Gives a lane to each sender that a request has used, so that reconciling still asks about it. A
 * message that a fallback carried also gets that sender in its column, by which lists find it.
 */
async function noteUsedSenders(query: Query): Promise<void> {
  const names = new Set<string>();
  const note = (
    queue: string | undefined,
    provider: string,
    from: string,
    channel: string,
  ): void => {
    names.add(JSON.stringify({ queue, provider, from: from.slice(0, 100), channel }));
  };

  // Nearly every message had one request, which its columns describe, so its JSON is not parsed.
  const isPlain =
    `coalesce(provider, '') = via AND document NOT LIKE '%"reference":%"reference":%'`;
  const channels = ["whatsapp", "rcs", "messenger"].map((name) =>
    `WHEN document LIKE '%"channel":"${name}"%' OR document LIKE '%"to":"${name}:%' THEN '${name}'`
  );
  const plain = await query<Record<"queue" | "via" | "sender" | "channel", string>>(
    `SELECT DISTINCT queue, via, sender, CASE ${channels.join(" ")} ELSE 'sms' END AS channel
     FROM inbox_messages WHERE ${isPlain}`,
  );
  for (const { queue, via, sender, channel } of plain) {
    note(fromColumn(queue) || undefined, fromColumn(via), fromColumn(sender), channel);
  }
  type Row = { id: number; document: string };
  const others = `NOT (${isPlain}) AND document LIKE '%"reference":%'`;
  for await (const rows of pagesOf<Row>(query, "inbox_messages", ["id"], others)) {
    for (const { id, document } of rows) {
      const { queue, to, from, channel, attempts }: Message = JSON.parse(document);
      const actual = attempts.filter(({ state }) => state !== "pending").at(-1)?.from || from;
      if (actual !== from) {
        const sender = toColumn(actual.slice(0, 250));
        await query("UPDATE inbox_messages SET sender = ? WHERE id = ?", [sender, id]);
      }
      const network = channel ?? /^(whatsapp|rcs|messenger):/.exec(to)?.[1] ?? "sms";
      for (const { provider, from } of attempts) note(queue, provider, from, network);
    }
  }
  await forRows(
    query,
    [...names].map((name) => [name]),
    `(?, ${query.dialect.now})`,
    (values) => `INSERT INTO inbox_lanes (name, used_at) VALUES ${values}`,
  );
}

function routingKey(message: Message, broadcast: string | null): string {
  const { queue = "", via, to, from, service, body, answers } = message;
  const prefix = (address: string): string | undefined =>
    /^(whatsapp|rcs|messenger):/i.exec(address)?.[1]?.toLowerCase();
  const isUserId = /^[A-Z]{2}\.[\w.]+$/.test(to);
  const channel = message.channel ?? (isUserId ? "whatsapp" : prefix(to)) ?? prefix(from);
  const texts = [via, from, broadcast, undefined, channel, service];
  return JSON.stringify([
    `queue:${queue}`,
    `${message.sendAt || message.hours ? Math.floor(message.dueAt! / 3_600_000) : 0}`.padStart(
      8,
      "0",
    ),
    ...texts.map((text) => text?.slice(0, 100) || 0),
    body?.mediaUrls?.length ?? 0,
    body?.template !== undefined || 0,
    answers !== undefined || 0,
  ]);
}
