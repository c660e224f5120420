// The step of format 2 that turns the rows of broadcasts into messages. It is released, so never
// edit it.

import type { Query, SqlValue } from "../database.ts";
import { forRows, fromColumn, pagesOf, personKey, personOf, toColumn, toKey } from "./frozen.ts";

const STATUSES = ["unknown", "queued", "sent", "failed", "delivered", "read"];
const COLUMNS = "key, person, broadcast, created_at, hour, moved_at, via, state, leased_until, " +
  "provider, message_id, delivery, reason, revision, record";

/** What the failure codes of format 1's providers mean. */
const CAUSES: Readonly<Record<string, RegExp>> = {
  "opted-out": /^plivo 200$/,
  "invalid-number":
    /^(sinch-sms (150|30[012]|i?llegal_number_type)|sinch-conversation RECIPIENT_INVALID_CHANNEL_IDENTITY|plivo (50|70|invalid number)|infobip (REJECTED_DESTINATION|EC_UNKNOWN_SUBSCRIBER))$/,
  recipient:
    /^(sinch-sms 257|sinch-conversation RECIPIENT_NOT_(OPTED_IN|REACHABLE)|plivo (80|450)|infobip REJECTED_(DESTINATION_BLOCKLISTED|DND))$/,
  account:
    /^(sinch-sms (41[03]|blocked_account|missing_callback_url)|plivo (40|900)|infobip REJECTED_(NOT_ENOUGH_CREDITS|PREPAID_PACKAGE_EXPIRED|SOURCE))$/,
};

interface Entry {
  address: string;
  state: string;
  content: string;
  outcome: string;
  written_at: number;
}

interface EntryOutcome {
  provider?: string;
  messageId?: string;
  reason?: string;
}

interface Receipt {
  provider: string;
  to?: string;
  status: string;
  failureReason?: string;
}

/** Stores each row that a broadcast reached as a message, with the highest report on it. */
export async function moveBroadcasts(query: Query): Promise<void> {
  const broadcasts = await query<{ broadcast: string; started_at: number; runs: number }>(
    `SELECT broadcast, min(started_at) AS started_at, count(*) AS runs FROM inbox_broadcast_runs
     GROUP BY broadcast ORDER BY 2`,
  );
  for (const { broadcast, started_at, runs } of broadcasts) {
    const own = `broadcast = '${broadcast.replaceAll("'", "''")}'`;
    for await (
      const entries of pagesOf<Entry>(query, "inbox_broadcast_entries", ["address"], own)
    ) {
      await moveEntries(query, broadcast, entries);
    }
    await query(
      "INSERT INTO inbox_broadcasts (id, details, started_at, runs) VALUES (?, '{}', ?, ?)",
      [broadcast, started_at, runs],
    );
  }
}

async function moveEntries(query: Query, broadcast: string, entries: Entry[]): Promise<void> {
  const receipts = await readReceipts(query, entries);
  const rows: SqlValue[][] = [];
  for (const entry of entries) rows.push(await toRow(broadcast, entry, receipts));
  const insert = (some: SqlValue[][]): Promise<Array<{ key: string }>> =>
    forRows(
      query,
      some,
      `(${COLUMNS.replace(/\w+/g, "?")})`,
      (values) =>
        `INSERT INTO inbox_messages (${COLUMNS}) VALUES ${values}
       ON CONFLICT (key) DO NOTHING RETURNING key`,
    );
  const inserted = new Set<SqlValue | undefined>((await insert(rows)).map(({ key }) => key));
  // Format 1 took two spellings of one number for two people, and both records are kept.
  await insert(
    rows.flatMap(([key, ...rest], index) =>
      inserted.delete(key) ? [] : [[`${key}#${toColumn(entries[index]!.address)}`, ...rest]]
    ),
  );
}

/** The reports on these entries, by the message's id and the person, if a report names one. */
async function readReceipts(query: Query, entries: Entry[]): Promise<Map<string, Receipt[]>> {
  const ids = new Set(
    entries.flatMap(({ outcome }): string[] => JSON.parse(outcome).messageId ?? []),
  );
  const ranges: string[][] = [];
  for (const id of ids) ranges.push([id, `${await toKey(id)}\t`, `${await toKey(id)}\n`]);
  const rows = await forRows<{ id: string; report: string }>(
    query,
    ranges.map(([id, ...range]) => [toColumn(id!), ...range]),
    "(?, ?, ?)",
    (values) =>
      `SELECT column1 AS id, report FROM (VALUES ${values}) AS wanted CROSS JOIN inbox_receipts
       WHERE key >= column2 AND key < column3 AND report IS NOT NULL`,
  );
  const receipts = new Map<string, Receipt[]>();
  for (const { id, report } of rows) {
    const receipt: Receipt = JSON.parse(report);
    const subject = `${fromColumn(id)}\n${personOf(receipt.to ?? "")}`;
    receipts.set(subject, [...receipts.get(subject) ?? [], receipt]);
  }
  return receipts;
}

async function toRow(
  broadcast: string,
  entry: Entry,
  receipts: Map<string, Receipt[]>,
): Promise<SqlValue[]> {
  const { address: to, state, written_at: at } = entry;
  const outcome: EntryOutcome = JSON.parse(entry.outcome);
  const { provider, messageId } = outcome;
  const report = [personOf(to), ""].flatMap((who) => receipts.get(`${messageId}\n${who}`) ?? [])
    .filter((receipt) => receipt.provider === provider)
    .sort((a, b) => STATUSES.indexOf(a.status) - STATUSES.indexOf(b.status)).at(-1);
  const failure = report?.status === "failed" ? report.failureReason : undefined;
  const reason = report ? failure : outcome.reason;
  const code = `${provider} ${failure?.replace(/^0+|:.*/gs, "")}`;
  // Its lease has ended, so a row that was being sent reads as unknown.
  const leasedUntil = state === "sending" ? 0 : undefined;
  const record = {
    ...{ to, from: "", via: "", content: fromColumn(entry.content), state, ...outcome },
    updatedAt: at,
    dueAt: leasedUntil,
    attempts: [{ ...outcome, at, provider: provider ?? "", from: "", reference: "", state }],
    delivery: report?.status,
    reason,
    cause: Object.keys(CAUSES).find((cause) => CAUSES[cause]!.test(code)),
  };
  const person = await personKey(to);
  return [
    ...[toColumn(`broadcast:${broadcast}:${person}`), person, broadcast],
    ...[at, Math.floor(at / 3_600_000), at, "", state, leasedUntil],
    provider && toColumn(provider),
    messageId && toColumn(messageId.slice(0, 250)),
    report?.status,
    reason && toColumn(reason.slice(0, 400)),
    0,
    JSON.stringify(record),
  ].map((value) => value ?? null);
}
