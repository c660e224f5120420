import { sleep } from "../core/timing.ts";
import { check, requireCount, requireText } from "../core/validate.ts";
import { type KeywordOptions, keywordReader, type Reader } from "../sms/keywords.ts";
import type { WebhookEvent } from "../webhooks/events.ts";
import { GroupCommit } from "./group_commit.ts";
import { readConsent } from "./consent.ts";
import { OptOuts } from "./opt_outs.ts";
import type { Database } from "../store/database.ts";
import {
  type EventState,
  hasWork,
  type InboxStats,
  pruneEvents,
  readEvents,
  readStats,
  reviveEvents,
  type StoredEvent,
} from "../store/events.ts";
import { type Arrival, toArrival } from "../store/intake.ts";
import { probe } from "../store/schema.ts";
import { type InboundFilter, readLastInbound } from "../store/senders.ts";
import { type MessageStatus, readStatuses } from "../store/statuses.ts";
import type { InboxStore } from "../store/store.ts";
import {
  type EventHandler,
  type InboxWorker,
  RETENTION_MS,
  toPolicy,
  type WorkOptions,
} from "./work_options.ts";
import { Worker } from "./worker.ts";

/**
 * How long a failed commit keeps `check` failing. On a full disk its own tiny write may still fit.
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
  /** Keywords of your own, and built-in ones to turn off. They decide each stored event's `intent`. */
  keywords?: KeywordOptions;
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
   * What the outboxes on this inbox are doing, which `close` stops and waits for.
   * @internal
   */
  readonly tasks: Set<InboxWorker> = new Set();
  readonly #database: Database;
  readonly #readKeyword: Reader;
  readonly #commits: GroupCommit;
  readonly #workers = new Set<Worker>();
  #probe: Promise<void> | undefined;

  /** Builds an inbox on an open store. Several processes may share one database. */
  constructor(store: InboxStore, { maxWaiting = 1_000, keywords }: InboxOptions = {}) {
    check(store?.database, "Inbox needs an open store, such as await openSqliteStore(path)");
    this.optOuts = new OptOuts(store.database);
    this.store = store;
    this.#readKeyword = keywordReader(keywords);
    this.#database = store.database;
    this.#commits = new GroupCommit(store.database, requireCount("maxWaiting", maxWaiting));
  }

  /**
   * Stores the events, all or none, and resolves once they are on disk. The webhook handler calls
   * it.
   *
   * @returns How many were new, and not redeliveries.
   * @throws {InboxError} With the code `"overloaded"`, past `maxWaiting`.
   */
  async add(events: readonly WebhookEvent[]): Promise<number> {
    const arrivals: Arrival[] = [];
    for (const event of events) {
      arrivals.push(await toArrival(...await readConsent(event, this.#readKeyword)));
    }
    const fresh = arrivals.length && await this.#commits.add(arrivals);
    if (fresh) this.#offer();
    return fresh;
  }

  /**
   * Starts running `handler` on stored events. After a crash an event can run twice, and retries
   * and concurrency change the order, so make the handler safe to repeat.
   */
  work(handler: EventHandler, options: WorkOptions = {}): InboxWorker {
    check(typeof handler === "function", "handler must be a function");
    const worker = new Worker(this.#database, handler, toPolicy(options));
    this.#workers.add(worker);
    return { stop: () => worker.stop().finally(() => this.#workers.delete(worker)) };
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

  /** The stored events, newest first, read as you iterate. */
  list({ state }: { state?: EventState } = {}): AsyncIterable<StoredEvent> {
    check(
      [undefined, "pending", "running", "done", "dead"].includes(state),
      "state must be pending, running, done or dead",
    );
    return readEvents(this.#database.read, state);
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

  /** Gives the dead event with this `id`, or every dead event, new attempts. Returns how many. */
  async retry(id?: number): Promise<number> {
    const count = await reviveEvents(
      this.#database,
      id === undefined ? id : requireCount("id", id),
    );
    this.#offer();
    return count;
  }

  /**
   * Deletes the events that were handled at least `olderThanMs` ago, 30 days by default, and
   * returns how many. Workers do this on their own. Statuses, and pending or dead events, stay.
   */
  async prune({ olderThanMs = RETENTION_MS }: { olderThanMs?: number } = {}): Promise<number> {
    return await pruneEvents(this.#database, requireCount("olderThanMs", olderThanMs, 0));
  }

  /** Rejects with the store's error unless it can commit a write. Use it for a health check. */
  async check(): Promise<void> {
    const { failure } = this.#commits;
    if (failure && performance.now() - failure.at < FAILURE_MEMORY_MS) throw failure.error;
    await (this.#probe ??= probe(this.#database).finally(() => this.#probe = undefined));
  }

  /** Stops its workers and its outboxes' gracefully, then closes the store. */
  async close(): Promise<void> {
    await Promise.all([...this.#workers].map((worker) => worker.stop()));
    await Promise.all([...this.tasks].map((task) => task.stop()));
    await this.store.close();
  }

  #offer(): void {
    for (const worker of this.#workers) worker.offer();
  }
}
