import { compact, fieldsOf } from "../core/json.ts";
import { type OptionNames, refuseMisspelt } from "../core/misspelling.ts";
import { forwardAbort } from "../core/timing.ts";
import { check, requireCount, requireText } from "../core/validate.ts";
import { checkedHours } from "../model/hours.ts";
import type { MessageBody } from "../model/message.ts";
import { isReady, stopAtLimit } from "../model/transitions.ts";
import { cancelPending } from "../outbox/changes/broadcasts.ts";
import {
  checkedBody,
  checkedChannel,
  checkedScheduleTime,
  MESSAGE_OPTIONS,
} from "../outbox/changes/input.ts";
import { Outbox } from "../outbox/outbox.ts";
import { review } from "../outbox/sending/claim.ts";
import { overRecipientLimit, remainingTotal } from "../outbox/sending/limits.ts";
import type { SendPath } from "../outbox/sending/routes.ts";
import { inSendSpan } from "../outbox/sending/spans.ts";
import type { OutboxClient } from "../providers/shared/outbox_client.ts";
import { tidySender } from "../sms/phone.ts";
import { toTime } from "../store/database.ts";
import { beginRun, findBroadcasts } from "../store/outbox/broadcasts.ts";
import { identify } from "./identity.ts";
import { asWanted, type BroadcastRun, type RowJob, toJobs } from "./jobs.ts";
import { Progress } from "./progress.ts";
import { readRecipients } from "./rows.ts";
import { RunSender } from "./sending.ts";
import type {
  BroadcastOptions,
  BroadcastReport,
  CommonOptions,
  OutboxBroadcastOptions,
  Recipient,
} from "./types.ts";

const DEFAULT_RATE = 30;

const { expiresAt: _expiresAt, ...SHARED_OPTIONS } = MESSAGE_OPTIONS;
const OPTIONS: OptionNames = {
  ...SHARED_OPTIONS,
  outbox: [],
  inbox: [],
  client: [],
  recipients: [],
  label: [],
  keyField: ["keyColumn"],
  dryRun: ["dry", "preview"],
  retryFailed: [],
  retryUndelivered: [],
  resendUnknown: [],
  requestsPerSecond: [],
  concurrency: [],
  batchSize: [],
  signal: [],
};

/**
 * Sends one text to many recipients, each at most once. Progress is on disk, so running the same
 * broadcast again, after a crash or even at the same time, continues it. Duplicates and people who
 * have opted out are skipped.
 *
 * It rejects if it cannot go on: bad credentials, a provider that is down, an abort,
 * `outbox.cancelBroadcast` or `inbox.close`. What is left stays pending for the next run, and `dryRun` reports on it.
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
  options: BroadcastOptions<R> | OutboxBroadcastOptions<R>,
): Promise<BroadcastReport> {
  refuseMisspelt(options, OPTIONS);
  check(
    !fieldsOf(options).sensitive,
    "A broadcast cannot be sensitive, since its report shows each text",
  );
  for (const name of ["limits", "optOutScope"]) {
    check(fieldsOf(options)[name] === undefined, `Give ${name} to an Outbox, and that as outbox`);
  }
  const outbox = outboxOf(options);
  const { recipients, signal } = options;
  check(
    typeof recipients === "object" &&
      (Symbol.iterator in Object(recipients) || Symbol.asyncIterator in Object(recipients)),
    "recipients must be a list or another iterable",
  );
  signal?.throwIfAborted();
  const stop = new AbortController();
  const release = forwardAbort(signal, stop);
  try {
    const { inbox } = outbox.internals;
    const run = (trace?: string): Promise<BroadcastReport> =>
      runBroadcast(outbox, options, stop, trace);
    return await inbox.track(() => options.dryRun ? run() : inSendSpan(inbox.tracer, run), stop);
  } finally {
    release();
  }
}

function outboxOf(options: Partial<BroadcastOptions & OutboxBroadcastOptions>): Outbox {
  const { outbox, inbox, client, requestsPerSecond } = options;
  if (outbox === undefined) {
    check(inbox?.store, "inbox must be an Inbox: it keeps the opt-outs and the progress");
    return new Outbox(inbox, { client, requestsPerSecond: requestsPerSecond ?? DEFAULT_RATE });
  }
  check(outbox?.internals, "outbox must be an Outbox");
  check(
    (inbox ?? client ?? requestsPerSecond) === undefined,
    "With an outbox, leave out inbox, client and requestsPerSecond: the outbox has its own",
  );
  return outbox;
}

/**
 * Checks what can be checked before the fields are filled in. Lengths and URLs wait for each row.
 */
function checkedTemplates(
  options: CommonOptions,
  client: OutboxClient | undefined,
): Omit<MessageBody, "template"> {
  const { content, template, mediaUrls = [] } = options;
  check(Array.isArray(mediaUrls), "mediaUrls must be a list of URLs");
  const examples = mediaUrls.map((url) =>
    /[{}]/.test(requireText("mediaUrls", url)) ? "https://example.com" : url
  );
  const lenient = client && { ...client, profile: { ...client.profile, check: undefined } };
  const body = checkedBody({ content, template, mediaUrls: examples }, lenient);
  return { content: body.content, mediaUrls: body.mediaUrls && mediaUrls };
}

async function runBroadcast(
  outbox: Outbox,
  options: CommonOptions,
  stop: AbortController,
  trace: string | undefined,
): Promise<BroadcastReport> {
  const { path, options: defaults } = outbox.internals;
  const { database, queue, limits, routes: [route] } = path;
  const { label = "", dryRun, concurrency = 4, batchSize = route?.maxRecipients ?? 1 } = options;
  requireCount("concurrency", concurrency);
  if (options.batchSize !== undefined) requireCount("batchSize", batchSize);
  check(route || dryRun, "client is required, except in a dry run");
  const from = requireText("from", options.from ?? defaults.from);
  route?.client.profile.checkSender?.(tidySender(from));
  const fields = {
    // The identity keeps the sender as it was typed, since a digest of format 1 depends on that.
    from: tidySender(from),
    channel: checkedChannel({ channel: options.channel, from }, route?.client),
    via: route?.provider ?? "",
    queue,
    limits,
    sendAt: checkedScheduleTime("sendAt", options.sendAt),
    hours: checkedHours(options.hours) ?? defaults.hours,
    trace,
  };
  const details = { from, label, ...checkedTemplates(options, route?.client) };
  const { identity, stored } = await identify(database, details);
  const ids = stored.length ? stored.map(({ id }) => id) : [identity];
  // Beginning a run lifts a cancellation, so what came back pending since then is withdrawn first.
  for (const { id, state } of dryRun ? [] : stored) {
    if (state === "cancelled") await cancelPending(database, id);
  }
  const run: BroadcastRun = {
    id: crypto.randomUUID().slice(0, 13),
    database,
    ids,
    resumed: stored.length > 0,
    began: dryRun ? Infinity : await beginRun(database, ids, identity, details),
    fields,
    batchSize: Math.min(batchSize, route?.maxRecipients ?? 1),
    retries: options,
    matchedKeys: new Set(),
  };

  const progress = new Progress(options.onProgress);
  async function* windows(): AsyncGenerator<RowJob[]> {
    const reading = {
      ...options,
      channel: fields.channel as CommonOptions["channel"],
      signal: stop.signal,
    };
    for await (const rows of readRecipients(reading, route?.client)) {
      yield await toJobs(run, progress.add(rows));
    }
  }
  if (dryRun) {
    for await (const jobs of windows()) await preview(path, run, jobs, progress);
  } else {
    await new RunSender(path, run, progress, { ...options, concurrency }, stop).send(windows());
    await progress.addDeliveries(run);
  }

  const first = (await findBroadcasts(database, identity)).find(({ id }) => id === ids[0]);
  return compact({
    id: ids[0],
    resumed: (first?.runs ?? 0) > (dryRun ? 0 : 1),
    startedAt: first && toTime(first.startedAt),
    counts: progress.counts(),
    allowance: await remainingTotal(path),
    recipients: progress.reports,
  });
}

/** Reports on rows as a run would leave them before its first request. It only reads. */
async function preview(
  path: SendPath,
  run: BroadcastRun,
  jobs: readonly RowJob[],
  progress: Progress,
): Promise<void> {
  const { read } = path.database;
  const rows = jobs.map(({ row, message, wanted }) => ({
    report: row.report,
    before: message,
    after: asWanted(run, message, wanted),
  }));
  await review(read, path, [{ candidates: rows }]);
  const due = rows.map(({ after }) => after).filter((message) => isReady(message, Date.now()));
  const over = new Set(await overRecipientLimit(read, path, due, Date.now()));
  for (const { report, after } of rows) {
    progress.finish(report, over.has(after) ? stopAtLimit(after, "perRecipient") : after);
  }
}
