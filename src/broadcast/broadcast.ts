import { compact, fieldsOf } from "../core/json.ts";
import { notify } from "../core/notify.ts";
import { sleep } from "../core/timing.ts";
import { check, requireCount, requireText } from "../core/validate.ts";
import { type Channel, toChannel } from "../outbox/channel.ts";
import { Courier } from "../outbox/courier.ts";
import { Dispatcher } from "../outbox/dispatcher.ts";
import { checkedBody, checkedTime } from "../outbox/drafts.ts";
import { checkedHours } from "../outbox/hours.ts";
import { foresee, reread } from "../outbox/ledger.ts";
import { Pacer } from "../outbox/pacer.ts";
import { waitMs } from "../outbox/verdicts.ts";
import { beginRun, findBroadcasts } from "../store/broadcasts.ts";
import { toTime } from "../store/database.ts";
import { identify } from "./identity.ts";
import { addDeliveries, report, type RowOrder, type Run, toOrders } from "./orders.ts";
import { readRows } from "./rows.ts";
import type { BroadcastOptions, BroadcastReport, Recipient, RecipientReport } from "./types.ts";

const POLL_MS = 200;
const MAX_RATE_LIMITED_TRIES = 10;
const MAX_UNREACHABLE_TRIES = 3;
/** A longer `Retry-After` stops the run, which can be continued later. */
const MAX_PAUSE_MS = 300_000;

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
  const { inbox, client, template, label = "", recipients, dryRun, onProgress } = options;
  check(inbox?.store, "inbox must be an Inbox: it keeps the opt-outs and the progress");
  check(
    typeof recipients === "object" &&
      (Symbol.iterator in Object(recipients) || Symbol.asyncIterator in Object(recipients)),
    "recipients must be a list or another iterable",
  );
  check(client || dryRun, "client is required, except in a dry run");
  const channel = client && toChannel(client);
  const from = requireText("from", options.from);
  const { content } = checkedBody(options, template && channel);
  const { database } = inbox.store;
  const { identity, stored } = await identify(database, { from, content, label });
  const run: Run = {
    database,
    ids: stored.length ? stored.map(({ id }) => id) : [identity],
    resumed: stored.length > 0,
    began: Infinity,
    from,
    via: channel?.provider ?? "",
    sendAt: checkedTime("sendAt", options.sendAt),
    hours: checkedHours(options.hours),
    retries: options,
    borrowed: new Set(),
    awaited: new Map(),
  };

  const reports: RecipientReport[] = [];
  async function* windows(): AsyncGenerator<RowOrder[]> {
    if (!dryRun) run.began = await beginRun(database, run.ids, identity, { from, content, label });
    for await (const rows of readRows(options, channel)) {
      for (const { report } of rows) {
        reports.push(report);
        if (report.state !== "pending") notify(onProgress, report);
      }
      yield await toOrders(run, rows.filter(({ report }) => report.state === "pending"));
    }
  }

  if (dryRun) {
    for await (const orders of windows()) {
      const messages = await foresee(database.read, orders);
      for (const [index, order] of orders.entries()) {
        report(order, messages[index]!);
        notify(onProgress, order.row.report);
      }
    }
  } else {
    await send(options, run, channel!, windows());
    await addDeliveries(run);
  }

  const counts = { sent: 0, failed: 0, unknown: 0, skipped: 0, invalid: 0, pending: 0, sending: 0 };
  for (const { state } of reports) counts[state]++;
  const first = (await findBroadcasts(database, identity)).find(({ id }) => id === run.ids[0]);
  return compact({
    id: run.ids[0],
    resumed: (first?.runs ?? 0) > (dryRun ? 0 : 1),
    startedAt: first && toTime(first.startedAt),
    counts,
    recipients: reports,
  });
}

async function send(
  options: BroadcastOptions,
  { database, awaited }: Run,
  channel: Channel,
  windows: AsyncIterable<RowOrder[]>,
): Promise<void> {
  const { signal, requestsPerSecond = 30, concurrency = 4, batchSize, onProgress, onPause } =
    options;
  signal?.throwIfAborted();
  const stop = new AbortController();
  /** Orders that were, when last seen, in another run's hands. */
  const contested: RowOrder[] = [];
  const dispatcher = new Dispatcher<RowOrder>({
    courier: new Courier(database, [{ channel }], new Pacer(requestsPerSecond)),
    concurrency: requireCount("concurrency", concurrency),
    batchSize: batchSize === undefined ? batchSize : requireCount("batchSize", batchSize),
    stop,
    pauseMs(error, attempt): number | undefined {
      const durationMs = waitMs(error, attempt, 30_000);
      if (attempt >= triesAfter(error) || durationMs > MAX_PAUSE_MS) return undefined;
      notify(onPause, { durationMs, error });
      return durationMs;
    },
    onDone(order): void {
      const { state } = order.message;
      if (state === "sending" || state === "pending" && order.ready) {
        return void contested.push(order);
      }
      report(order, order.message);
      if (state === "sent" || state === "unknown") awaited.set(order.message.id!, order.row.report);
      notify(onProgress, order.row.report);
    },
  });

  const forward = (): void => stop.abort(signal?.reason);
  signal?.addEventListener("abort", forward);
  try {
    for await (const orders of windows) await dispatcher.dispatch(orders);
    // Other runs finish, give back or abandon what they hold.
    while (contested.length) {
      const orders = contested.splice(0);
      const messages = await reread(database.read, database.dialect, orders);
      await dispatcher.dispatch(orders.map((order, i) => ({ ...order, message: messages[i]! })));
      if (contested.length) await sleep(POLL_MS, stop.signal);
    }
  } finally {
    signal?.removeEventListener("abort", forward);
  }
}

/** How many tries a request gets that fails like this. Bad credentials get one. */
function triesAfter(error: unknown): number {
  const { code, status } = fieldsOf(error);
  if (status === 429) return MAX_RATE_LIMITED_TRIES;
  return code === "connection" || code === "timeout" || code === "server"
    ? MAX_UNREACHABLE_TRIES
    : 1;
}
