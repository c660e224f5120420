import { MessagingError } from "../core/errors.ts";
import { fieldsOf } from "../core/json.ts";
import { notify } from "../core/notify.ts";
import { sleep } from "../core/timing.ts";
import { check, requireCount, requireText } from "../core/validate.ts";
import { type Decision, readConsent, readInboundConsent } from "../model/consent.ts";
import type { InboundEvent, WebhookEvent } from "../model/events.ts";
import type { SenderProfile } from "../providers/shared/profile.ts";
import { type KeywordOptions, type KeywordReader, keywordReader } from "../sms/keywords.ts";
import type { Database } from "../store/database.ts";
import {
  type DeadEvents,
  type DeadGroup,
  discardEvents,
  type EventState,
  hasWork,
  type InboxStats,
  nextEventAt,
  readDeadGroups,
  readEvents,
  readStats,
  retryDeadEvents,
  type StoredEvent,
} from "../store/inbox/events.ts";
import { type Arrival, toArrival } from "../store/inbox/intake.ts";
import { type InboundFilter, readLastInbound } from "../store/inbox/last_inbound.ts";
import { type MessageStatus, readStatuses } from "../store/inbox/statuses.ts";
import { probe, readInboxId } from "../store/open.ts";
import { findInbound } from "../store/outbox/lists.ts";
import { knownPerson, personKey } from "../store/people.ts";
import {
  PRESENCE_INTERVAL_MS,
  readRefusals,
  type RefusalNote,
  savePresence,
  saveRefusals,
} from "../store/presence.ts";
import type { InboxStore } from "../store/store.ts";
import { CommitLoop } from "./commit_loop.ts";
import { type DrainOptions, type DrainResult, runDrain } from "./drain.ts";
import { forgetPeople, type Forgotten } from "./forget.ts";
import { OptOuts } from "./opt_outs.ts";
import { prune, pruneBriefly } from "./retention.ts";
import { inSpan, type Tracer } from "./tracing.ts";
import {
  type EventHandler,
  HISTORY_MS,
  type InboxWorker,
  RETENTION_MS,
  toPolicy,
  type WorkOptions,
  type WorkPolicy,
} from "./work_options.ts";
import { EventWorker } from "./worker.ts";

/**
 * How long `check` keeps failing after a commit has failed. On a full disk, the tiny write with
 * which it tests the store may still succeed.
 */
const FAILURE_MEMORY_MS = 5_000;
const IDLE_POLL_MS = 10;

/** Options for {@link Inbox}. */
export interface InboxOptions {
  /**
   * How many `add` calls may wait for the store. Further ones fail, which the webhook handler
   * answers with 503 and `Retry-After`, so that a slow store cannot fill the memory.
   * @default 1_000
   */
  maxWaiting?: number;
  /**
   * Keywords of your own, and built-in ones to turn off. They decide each stored event's `intent`.
   */
  keywords?: KeywordOptions;
  /** Told of each new event once it is on disk, for your metrics. An error from it is ignored. */
  onStored?: (event: WebhookEvent) => void;
  /**
   * An OpenTelemetry tracer, which this inbox's outboxes and broadcasts use too. A worker's span
   * links to the span that stored the event or the message. An error from it is ignored.
   */
  tracer?: Tracer;
}

/**
 * Keeps webhook events on disk before they are acknowledged, drops redeliveries, tracks each
 * message's status, and runs your handler on every event at least once.
 *
 * @example
 * ```ts
 * import { createWebhookHandler } from "@messaging/sdk";
 * import { Inbox } from "@messaging/sdk/inbox";
 * import { openSqliteStore } from "@messaging/sdk/sqlite";
 *
 * const inbox = new Inbox(await openSqliteStore("data/inbox.db"));
 * const handler = createWebhookHandler({ secret: "mySecret", inbox }); // serve this
 * inbox.work((event) => console.log(event));
 *
 * await inbox.close(); // when the program stops
 * ```
 */
export class Inbox {
  /** Who has asked not to be written to. */
  readonly optOuts: OptOuts;
  /** The store that it was built on. */
  readonly store: InboxStore;
  /**
   * The tracer, for its outboxes.
   * @internal
   */
  readonly tracer: Tracer | undefined;
  /**
   * By provider, what failure codes mean. Each outbox adds the profiles of its clients.
   * @internal
   */
  readonly profiles: Map<string, SenderProfile> = new Map();
  /**
   * The sends, drains and workers that `close` must wait for, each with the way to stop it, if it
   * has one.
   */
  readonly #tasks = new Map<Promise<unknown>, AbortController | undefined>();
  readonly #database: Database;
  readonly #readKeyword: KeywordReader;
  readonly #commits: CommitLoop;
  readonly #onStored: InboxOptions["onStored"];
  #probe: Promise<void> | undefined;

  /** Builds an inbox on an open store. Several processes may share one database. */
  constructor(
    store: InboxStore,
    { maxWaiting = 1_000, keywords, onStored, tracer }: InboxOptions = {},
  ) {
    check(store?.database, "Inbox needs an open store, such as await openSqliteStore(path)");
    check(
      tracer === undefined || typeof tracer?.startActiveSpan === "function",
      'tracer must be an OpenTelemetry Tracer, such as trace.getTracer("app")',
    );
    this.tracer = tracer;
    this.optOuts = new OptOuts(store.database);
    this.store = store;
    this.#readKeyword = keywordReader(keywords);
    this.#database = store.database;
    this.#onStored = onStored;
    this.#commits = new CommitLoop(
      store.database,
      this.profiles,
      requireCount("maxWaiting", maxWaiting),
    );
  }

  /**
   * Stores the events, all or none, and resolves once they are on disk. The webhook handler calls
   * it.
   *
   * @returns How many were new, and not redeliveries.
   * @throws {InboxError} With the code `"overloaded"`, past `maxWaiting`.
   */
  add(events: readonly WebhookEvent[]): Promise<number> {
    const plan = { kind: "producer", destination: "inbox", count: events?.length } as const;
    return inSpan(this.tracer, plan, (trace) => this.#add(events, trace));
  }

  async #add(events: readonly WebhookEvent[], trace: string | undefined): Promise<number> {
    const arrivals: Arrival[] = [];
    for (const event of events) {
      arrivals.push(await toArrival(readConsent(event, this.#readKeyword), trace));
    }
    const fresh = arrivals.length ? await this.#commits.add(arrivals) : [];
    for (const { event } of fresh) notify(this.#onStored, event);
    return fresh.length;
  }

  /**
   * What an inbound message asks for. The reading that was stored with it stands, so that an outbox
   * in a process with other keywords cannot read it differently.
   * @internal
   */
  async intentOf(event: InboundEvent): Promise<InboundEvent["intent"]> {
    const stored = await findInbound(this.#database.read, await personKey(event.from), event.key);
    return (stored ?? readInboundConsent(event, this.#readKeyword).event).intent;
  }

  /**
   * The opt-out or opt-in that an event is by this inbox's keywords. It stores nothing.
   * @internal
   */
  decisionIn(event: WebhookEvent): Decision | undefined {
    return readConsent(event, this.#readKeyword).decision;
  }

  /**
   * The inbox's random id, by which `messaging doctor` tells whether a server uses the same
   * database.
   * @internal
   */
  id(): Promise<string> {
    return readInboxId(this.#database.read);
  }

  /**
   * Tells other processes that a webhook server runs on this inbox, from now until `close`.
   * @internal
   */
  async announceServer(): Promise<void> {
    // A failure of the store already shows in the server's health routes and in its log.
    const announce = (): Promise<void> =>
      savePresence(this.#database, "server", { role: "server" }).catch(() => {});
    const stop = new AbortController();
    async function repeat(): Promise<void> {
      while (true) await sleep(PRESENCE_INTERVAL_MS, stop.signal).then(announce);
    }
    this.track(repeat, stop).catch(() => {});
    await announce();
  }

  /**
   * Tells other processes what the server with this id has refused.
   * @internal
   */
  saveRefusals(id: string, note: RefusalNote): Promise<void> {
    return saveRefusals(this.#database, id, note);
  }

  /**
   * What the servers have refused, by their ids.
   * @internal
   */
  readRefusals(): Promise<Map<string, RefusalNote>> {
    return readRefusals(this.#database.read);
  }

  /**
   * Starts running `handler` on stored events. After a crash an event can run twice, and retries
   * and concurrency change the order, so make the handler safe to repeat.
   */
  work(handler: EventHandler, options: WorkOptions = {}): InboxWorker {
    check(typeof handler === "function", "handler must be a function");
    const worker = this.#startWorker(handler, toPolicy(options));
    return { stop: () => this.#stop(worker) };
  }

  /**
   * Runs `handler` on the events that are due, as {@link Inbox.work} does, and resolves with
   * nothing left running. It also prunes for a moment. Use it where a program cannot keep running:
   * in a cron, a function or an alarm.
   */
  drain(handler: EventHandler, options: DrainOptions & WorkOptions = {}): Promise<DrainResult> {
    const stop = new AbortController();
    const drain = async (limit: number): Promise<{ processed: number; nextAt?: number }> => {
      check(typeof handler === "function", "handler must be a function");
      const policy = toPolicy(options);
      const worker = this.#startWorker(handler, policy, stop.signal.aborted ? 0 : limit);
      stop.signal.addEventListener("abort", () => worker.stop());
      await worker.stopped;
      this.#commits.workers.delete(worker);
      if (worker.failure) throw worker.failure.error;
      if (!stop.signal.aborted) await pruneBriefly(this.#database, policy);
      return { processed: worker.started, nextAt: await nextEventAt(this.#database.read) };
    };
    return this.track(() => runDrain(this.#database, options, stop, drain), stop);
  }

  /**
   * A message's status and history: one entry for each provider and recipient that reported on this
   * id, and none if nothing has. The order in which events arrived makes no difference.
   */
  async status(messageId: string): Promise<MessageStatus[]> {
    return await readStatuses(this.#database.read, [requireText("messageId", messageId)]);
  }

  /**
   * When `address` last wrote to you, in ISO 8601, by the provider's clock where it gives a time.
   * WhatsApp allows free-form messages for 24 hours from then.
   */
  async lastInboundAt(address: string, filter: InboundFilter = {}): Promise<string | undefined> {
    return await readLastInbound(this.#database.read, requireText("address", address), filter);
  }

  /**
   * The stored events, newest first, read as you iterate. `before` is an `id`, for the next page.
   */
  list(
    { state, before }: { state?: EventState; before?: number } = {},
  ): AsyncIterable<StoredEvent> {
    check(
      [undefined, "pending", "running", "done", "dead"].includes(state),
      "state must be pending, running, done or dead",
    );
    return readEvents(this.#database.read, { state, before });
  }

  /**
   * Resolves once no event is due or running, which takes a worker. A retry that is still waiting
   * does not count. Use it in a test, before you look at what your handler did.
   */
  async idle(): Promise<void> {
    while (await hasWork(this.#database)) await sleep(IDLE_POLL_MS);
  }

  /** Counts the events in each state. */
  stats(): Promise<InboxStats> {
    return readStats(this.#database);
  }

  /** The errors of the dead events, with how many have each: the 100 commonest. */
  deadByError(): Promise<DeadGroup[]> {
    return readDeadGroups(this.#database.read);
  }

  /**
   * Gives new attempts to the dead event with this `id`, to those with one error, or to all.
   * Returns how many.
   */
  async retry(id?: number | { error: string }): Promise<number> {
    const count = await retryDeadEvents(this.#database, checkedChoice(id));
    this.#commits.noteDueEvents();
    return count;
  }

  /** Deletes dead events, chosen as for {@link Inbox.retry}. Returns how many. */
  async discard(id?: number | { error: string }): Promise<number> {
    return await discardEvents(this.#database, checkedChoice(id));
  }

  /**
   * Removes what is older than `olderThanMs`, 30 days by default: handled events, the texts of sent
   * messages, and who wrote when. Status histories go after `historyMs`, 400 days by default.
   * Workers do this on their own. Opt-outs, messages' keys, and pending or dead events stay.
   *
   * @returns How many events were deleted.
   */
  async prune(
    { olderThanMs = RETENTION_MS, historyMs = HISTORY_MS }: {
      olderThanMs?: number;
      historyMs?: number;
    } = {},
  ): Promise<number> {
    return await prune(this.#database, {
      retentionMs: requireCount("olderThanMs", olderThanMs, 0),
      historyMs: requireCount("historyMs", historyMs, 0),
    });
  }

  /**
   * Erases a person, or several: their events and statuses, and the texts in both directions.
   * Messages that wait for them are cancelled. Their opt-out stays, and so do the keys of what they
   * were sent, with their number, so that nothing goes out again. On SQLite it then rewrites the
   * file, a little at a time, so that other writers go on.
   */
  async forget(address: string | readonly string[]): Promise<Forgotten> {
    const people = await Promise.all([address].flat().map((each) => knownPerson("address", each)));
    return await forgetPeople(this.#database, people);
  }

  /**
   * Copies a SQLite inbox, as it is at one moment, to a new file. Copying the file itself while it
   * is open misses what is still in its log.
   *
   * @throws {ValidationError} If the file exists, or the store is PostgreSQL, which has `pg_dump`.
   */
  async backup(path: string): Promise<void> {
    check(this.#database.files, "Only a SQLite inbox is backed up in this way: use pg_dump");
    await this.#database.files.backup(path);
  }

  /** Rejects with the store's error unless it can commit a write. Use it for a health check. */
  async check(): Promise<void> {
    const { failure } = this.#commits;
    if (failure && performance.now() - failure.at < FAILURE_MEMORY_MS) throw failure.error;
    await this.probe();
  }

  /**
   * Rejects unless the store can commit a write now, whatever has become of recent events.
   * @internal
   */
  probe(): Promise<void> {
    return this.#probe ??= probe(this.#database).finally(() => this.#probe = undefined);
  }

  /**
   * Runs `work`, and makes `close` wait for it. If there is a `stop`, `close` aborts that first.
   * @internal
   */
  track<T>(work: () => Promise<T>, stop?: AbortController): Promise<T> {
    const task: Promise<T> = work().finally(() => this.#tasks.delete(task));
    this.#tasks.set(task, stop);
    return task;
  }

  /**
   * Stops its workers, and the workers and broadcasts that use it. Handlers and requests that are
   * under way finish first. Then it closes the store.
   */
  async close(): Promise<void> {
    await Promise.all([...this.#commits.workers].map((worker) => this.#stop(worker)));
    for (const stop of this.#tasks.values()) {
      stop?.abort(new MessagingError("The inbox was closed"));
    }
    await Promise.allSettled(this.#tasks.keys());
    await this.store.close();
  }

  #startWorker(handler: EventHandler, policy: WorkPolicy, drainLimit?: number): EventWorker {
    const wake = (): void => void this.#commits.wake();
    const worker = new EventWorker(this.#database, handler, policy, wake, this.tracer, drainLimit);
    this.#commits.workers.add(worker);
    wake();
    return worker;
  }

  async #stop(worker: EventWorker): Promise<void> {
    await worker.stop();
    this.#commits.workers.delete(worker);
  }
}

function checkedChoice(which: DeadEvents | undefined): DeadEvents | undefined {
  if (which === undefined) return which;
  return typeof fieldsOf(which).error === "string" ? which : requireCount("id", which as number);
}
