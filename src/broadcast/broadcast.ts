import { sha256Hex } from "../core/bytes.ts";
import { notify } from "../core/notify.ts";
import { check, requireCount, requireText } from "../core/validate.ts";
import type { Query } from "../store/database.ts";
import { readStatuses } from "../store/statuses.ts";
import { toAddress } from "../webhooks/normalize.ts";
import { toChannel } from "./channel.ts";
import { Dispatcher } from "./dispatcher.ts";
import { Ledger } from "../store/ledger.ts";
import { Pacer } from "./pacer.ts";
import { readRows, type Row } from "./rows.ts";
import { canonicalTemplate } from "./template.ts";
import type { BroadcastOptions, BroadcastReport, Recipient, RecipientReport } from "./types.ts";

const STATUSES_PER_READ = 1_000;

/**
 * Sends one text to many recipients, each at most once. Progress is on disk, so running the same
 * broadcast again, after a crash or even at the same time, continues it. Duplicates and people who
 * have opted out are skipped.
 *
 * It rejects if it cannot go on: bad credentials, a provider that is down, or an abort. What is
 * left stays pending for the next run, and `dryRun` reports on it.
 *
 * @example
 * ```ts
 * import { MessagingClient } from "@messaging/sdk";
 * import { broadcast } from "@messaging/sdk/broadcast";
 * import { Inbox } from "@messaging/sdk/inbox";
 * import { openSqliteStore } from "@messaging/sdk/sqlite";
 *
 * const { counts } = await broadcast({
 *   client: new MessagingClient({ apiKey: "there-is-no-key" }),
 *   inbox: new Inbox(await openSqliteStore("data/inbox.db")),
 *   from: "Acme",
 *   content: "Hi {name}, your table is at {time}.",
 *   recipients: [{ phone: "+1 202 555 0101", name: "Ada", time: "19:00" }],
 * });
 * console.log(counts.sent);
 * ```
 */
export async function broadcast<R extends Recipient>(
  options: BroadcastOptions<R>,
): Promise<BroadcastReport> {
  const { inbox, from, content, label = "", recipients, dryRun, onProgress } = options;
  check(inbox?.store, "inbox must be an Inbox: it keeps the opt-outs and the progress");
  check(
    typeof recipients === "object" &&
      (Symbol.iterator in Object(recipients) || Symbol.asyncIterator in Object(recipients)),
    "recipients must be a list or another iterable",
  );
  // The provider and the list are left out: changing either must not write to anybody again.
  const identity = [
    toAddress(requireText("from", from).trim()),
    canonicalTemplate(requireText("content", content)),
    label,
  ];
  const { database } = inbox.store;
  const ledger = new Ledger(
    database,
    (await sha256Hex(JSON.stringify(identity))).slice(0, 32),
    options,
  );

  const reports: RecipientReport[] = [];
  const onDone = ({ report }: Row): void => notify(onProgress, report);
  async function* pendingRows(): AsyncGenerator<Row[]> {
    for await (const rows of readRows(options)) {
      reports.push(...rows.map(({ report }) => report));
      rows.filter(({ report }) => report.state !== "pending").forEach(onDone);
      yield rows.filter(({ report }) => report.state === "pending");
    }
  }

  if (dryRun) {
    for await (const rows of pendingRows()) {
      await ledger.review(rows);
      rows.forEach(onDone);
    }
  } else {
    await send(options, ledger, pendingRows(), onDone);
  }

  await joinStatuses(database.read, reports);
  const counts = { sent: 0, failed: 0, unknown: 0, skipped: 0, invalid: 0, pending: 0, sending: 0 };
  for (const { state } of reports) counts[state]++;
  return { ...await ledger.history(), counts, recipients: reports };
}

async function send(
  { client, from, signal, requestsPerSecond = 30, concurrency = 4, batchSize, onPause }:
    BroadcastOptions,
  ledger: Ledger,
  windows: AsyncIterable<Row[]>,
  onDone: (row: Row) => void,
): Promise<void> {
  check(client, "client is required, except in a dry run");
  check(requestsPerSecond >= 0.001, "requestsPerSecond must be a number from 0.001");
  signal?.throwIfAborted();
  const channel = toChannel(client, from);
  const stop = new AbortController();
  const dispatcher = new Dispatcher({
    channel,
    ledger,
    pacer: new Pacer(requestsPerSecond),
    batchSize: Math.min(
      channel.maxRecipients,
      requireCount("batchSize", batchSize ?? channel.maxRecipients),
    ),
    concurrency: requireCount("concurrency", concurrency),
    stop,
    onDone,
    onPause: (durationMs, error) => notify(onPause, { durationMs, error }),
  });

  const forward = (): void => stop.abort(signal?.reason);
  signal?.addEventListener("abort", forward);
  try {
    await ledger.whileAlive(async () => {
      for await (const rows of windows) await dispatcher.dispatch(rows);
      await dispatcher.awaitOtherRuns();
    });
  } finally {
    signal?.removeEventListener("abort", forward);
  }
}

/** Adds what the inbox knows about each message's delivery. */
async function joinStatuses(read: Query, reports: readonly RecipientReport[]): Promise<void> {
  for (let start = 0; start < reports.length; start += STATUSES_PER_READ) {
    const slice = reports.slice(start, start + STATUSES_PER_READ);
    const found = await readStatuses(read, [
      ...new Set(slice.flatMap(({ messageId }) => messageId ?? [])),
    ]);
    const statuses = new Map(found.map((s) => [`${s.provider} ${s.messageId} ${s.to ?? ""}`, s]));
    for (const report of slice) {
      const message = `${report.provider} ${report.messageId} `;
      // The Messaging API's events do not name the recipient.
      const status = statuses.get(message + report.to) ?? statuses.get(message);
      if (status) report.delivery = status.status;
      if (status?.status === "failed" && status.failureReason) report.reason = status.failureReason;
    }
  }
}
