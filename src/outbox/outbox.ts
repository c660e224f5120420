import { type OptionNames, refuseMisspelt } from "../core/misspelling.ts";
import { forwardAbort } from "../core/timing.ts";
import { check, requireAtMost, requireCount, requireMs, requireText } from "../core/validate.ts";
import { type DrainOptions, type DrainResult, runDrain } from "../inbox/drain.ts";
import type { Inbox } from "../inbox/inbox.ts";
import type { RunContext } from "../inbox/work_options.ts";
import type { WebhookEvent } from "../model/events.ts";
import { checkedHours } from "../model/hours.ts";
import { checkedLimits } from "../model/limits.ts";
import { cancel } from "../model/transitions.ts";
import type { Database } from "../store/database.ts";
import { listBroadcasts } from "../store/outbox/broadcasts.ts";
import { tallyMessages } from "../store/outbox/counts.ts";
import { findMessages } from "../store/outbox/rows.ts";
import { addressesOf, knownPerson } from "../store/people.ts";
import { cancelBroadcast, summarize } from "./changes/broadcasts.ts";
import { changeMessage, requireMessage } from "./changes/by_key.ts";
import { checkedTime } from "./changes/input.ts";
import { sendReply } from "./changes/replies.ts";
import { resendMessage } from "./changes/resend.ts";
import { enqueueMessage, sendMessage } from "./changes/submit.ts";
import { updateMessage } from "./changes/update.ts";
import { readConversation, readSide } from "./reading/conversation.ts";
import { type OutboxHealth, readHealth } from "./reading/health.ts";
import { checkedQueue, listFiltered } from "./reading/list.ts";
import { findMessageFor } from "./reading/message_for.ts";
import { toStats, toView } from "./reading/views.ts";
import { reconcile, type ReconcileOptions, type ReconcileResult } from "./reconcile/mod.ts";
import { Pacer } from "./sending/pacer.ts";
import { primaryRoute, type SendPath, toRoutes } from "./sending/routes.ts";
import { inSendSpan } from "./sending/spans.ts";
import { drainQueue, workQueue } from "./sending/worker.ts";
import type {
  BroadcastSummary,
  ConversationEntry,
  EnqueueOptions,
  MessageChanges,
  MessageFilter,
  MessageToSend,
  OutboxMessage,
  OutboxOptions,
  OutboxStats,
  OutboxWorker,
  OutboxWorkOptions,
} from "./types.ts";

const OUTBOX_OPTIONS: OptionNames = {
  client: [],
  from: [],
  queue: [],
  fallbacks: [],
  requestsPerSecond: [],
  hours: ["sendingHours", "quietHours"],
  replyLimit: [],
  limits: [],
  optOutScope: [],
  providerAnswersKeywords: [],
};
const MAX_QUEUE_LENGTH = 100;

/** The second argument of a `WEBHOOK_HANDLER` module's function. */
export interface ServerContext extends RunContext {
  /** The server's inbox. */
  readonly inbox: Inbox;
  /** The server's outbox. Without `SEND_PROVIDER`, it only reads. */
  readonly outbox: Outbox;
}

/**
 * Sends each message at most once, keeps a record of it, and never writes to someone who has opted
 * out. Several processes may share one database.
 *
 * @example
 * ```ts
 * import { MessagingClient } from "@messaging/sdk";
 * import { Inbox } from "@messaging/sdk/inbox";
 * import { Outbox } from "@messaging/sdk/outbox";
 * import { openSqliteStore } from "@messaging/sdk/sqlite";
 *
 * const inbox = new Inbox(await openSqliteStore("data/inbox.db"));
 * const client = new MessagingClient({ apiKey: "there-is-no-key" });
 * const outbox = new Outbox(inbox, { client, from: "Acme" });
 *
 * const reminder = { key: "reminder:42", to: "+12025550101", content: "See you at 9" };
 * await outbox.send(reminder);
 * console.log((await outbox.send(reminder)).earlier); // true, and nothing was sent
 * ```
 */
export class Outbox {
  /**
   * What a broadcast and the console need in order to act as this outbox does.
   * @internal
   */
  readonly internals: { inbox: Inbox; path: SendPath; options: OutboxOptions };
  readonly #inbox: Inbox;
  readonly #database: Database;
  readonly #path: SendPath;
  readonly #options: OutboxOptions & Required<Pick<OutboxOptions, "replyLimit">>;

  /**
   * Builds an outbox on the inbox's database, where it finds the opt-outs and the reports.
   *
   * @throws {ValidationError} If an option is malformed.
   */
  constructor(inbox: Inbox, options: OutboxOptions = {}) {
    check(inbox?.store, "Outbox needs an Inbox: it keeps the opt-outs and the records");
    refuseMisspelt(options, OUTBOX_OPTIONS);
    const { queue, requestsPerSecond = Infinity, replyLimit = { count: 5, windowMs: 300_000 } } =
      options;
    if (queue !== undefined) requireAtMost("queue", queue, MAX_QUEUE_LENGTH);
    const { optOutScope = "all" } = options;
    check(["all", "sender"].includes(optOutScope), 'optOutScope must be "all" or "sender"');
    check(
      [undefined, true, false].includes(options.providerAnswersKeywords),
      "providerAnswersKeywords must be true or false",
    );
    requireCount("replyLimit.count", replyLimit.count);
    requireMs("replyLimit.windowMs", replyLimit.windowMs);
    this.#inbox = inbox;
    this.#database = inbox.store.database;
    this.#options = { ...options, replyLimit, hours: checkedHours(options.hours) };
    this.#path = {
      database: this.#database,
      queue,
      limits: checkedLimits(options.limits),
      optOutScope,
      routes: toRoutes(options),
      pacer: new Pacer(requestsPerSecond),
      tracer: inbox.tracer,
      profiles: inbox.profiles,
      credentials: new Map(),
    };
    for (const { provider, client: { profile } } of this.#path.routes) {
      if (profile.readFailure) inbox.profiles.set(provider, profile);
    }
    this.internals = { inbox, path: this.#path, options: this.#options };
  }

  /**
   * Stores a message and, if it is due, sends it. A repeat of its key changes nothing and returns
   * the first record, with `earlier`, and with `differs` if it asked for another text or time. So
   * it is right to call this again after any error.
   *
   * @returns The record: `sent`, `failed`, `unknown` or `skipped`, or `pending` if it is not due.
   * @throws {ValidationError} If it is malformed, or its key belongs to another recipient.
   * @throws {MessagingError} If it certainly did not go out, as after a 429. It then stays
   * `pending`, for a repeated call or for {@link Outbox.work}. An error with `outcomeUnknown: true`
   * says that it went out, or may have, and that the store could not record that.
   */
  send(message: MessageToSend): Promise<OutboxMessage> {
    return this.#store((trace) => sendMessage(this.#path, this.#options, message, trace));
  }

  /**
   * Stores a message for {@link Outbox.work} or {@link Outbox.drain}, and never sends it. With a
   * `transaction`, it is stored if and only if your own rows are. A repeat of its key changes
   * nothing, and leaves your transaction usable. Opt-outs and limits are checked when it is sent.
   *
   * @throws {ValidationError} If it is malformed, its key belongs to another recipient, or the
   * transaction is not one on the inbox's database.
   */
  enqueue(message: MessageToSend, options: EnqueueOptions = {}): Promise<OutboxMessage> {
    return this.#store((trace) =>
      enqueueMessage(this.#path, this.#options, message, options, trace)
    );
  }

  /**
   * Answers an inbound message, once for each event, from the address that was written to. Someone
   * who has opted out gets only one confirmation of their STOP, and answers to HELP. A reply that
   * is not allowed, or is one too many, resolves as `skipped`. So does one that could not go for a
   * day.
   *
   * @throws {MessagingError} As {@link Outbox.send} does. Let it fail the handler, which is
   * retried.
   */
  reply(event: WebhookEvent, content: string): Promise<OutboxMessage> {
    return this.#store((trace) =>
      sendReply(this.#inbox, this.#path, this.#options, event, content, trace)
    );
  }

  /**
   * Changes a message that is still pending. It sends nothing itself: a worker sends the message at
   * its new time.
   *
   * @throws {MessageStateError} If no message has that key, or it is no longer pending.
   * @throws {ValidationError} If a change is malformed.
   */
  update(key: string, changes: MessageChanges): Promise<OutboxMessage> {
    return updateMessage(this.#path, key, changes);
  }

  /**
   * Sends a message again that is failed, unknown, skipped or cancelled, or whose delivery failed.
   * An unknown one may then arrive twice. Opt-outs and hours still hold, but not its times. `from`
   * replaces its sender, also if it is still pending.
   *
   * @throws {MessageStateError} If no message has that key, it was sent and has not failed, its
   * number is invalid for good, it belongs to another queue, or a newer message has replaced it.
   */
  resend(key: string, options: { from?: string } = {}): Promise<OutboxMessage> {
    return this.#inbox.track(() => resendMessage(this.#path, key, options));
  }

  /**
   * Withdraws a pending message, so that its key sends nothing more.
   *
   * @returns The record. It is `cancelled`, or `unknown` if an earlier request may have gone out.
   * Any other state means that it was too late.
   * @throws {MessageStateError} If no message has that key.
   */
  async cancel(key: string): Promise<OutboxMessage> {
    const message = await requireMessage(this.#database, key);
    return toView((await changeMessage(this.#database, message, cancel)).after);
  }

  /**
   * Starts sending the messages for this outbox's queue and providers as they become due: those
   * that were scheduled, waited for their hours, or certainly did not go out. `inbox.close` stops
   * it too.
   */
  work(options: OutboxWorkOptions = {}): OutboxWorker {
    primaryRoute(this.#path);
    const stopping = new AbortController();
    const stopped = this.#inbox.track(
      () => workQueue(this.#path, options, stopping.signal),
      stopping,
    );
    return {
      stop(): Promise<void> {
        stopping.abort();
        return stopped;
      },
    };
  }

  /**
   * Sends the messages that are due, as {@link Outbox.work} does, and resolves with nothing left
   * running. Use it where a program cannot keep running: in a cron, a function or an alarm. It
   * rejects only if the store fails. After a failure of the provider, `nextAt` says when to try
   * again. With a `signal` it waits out a hold of a few seconds, and otherwise for none.
   */
  drain(
    options: DrainOptions & Omit<OutboxWorkOptions, "pollIntervalMs"> = {},
  ): Promise<DrainResult> {
    const stop = new AbortController();
    return this.#inbox.track(async () => {
      primaryRoute(this.#path);
      return await runDrain(
        this.#database,
        options,
        stop,
        (limit) => drainQueue(this.#path, { ...options, limit }, stop),
      );
    }, stop);
  }

  /**
   * Asks the providers for what their webhooks missed: inbound messages to your senders, statuses,
   * and proof that an `unknown` message was sent. What it finds goes through the inbox, with
   * `recovered: true`. It never sends a message. Run it every quarter of an hour or so, and after
   * any downtime.
   *
   * A sender that cannot be looked up, such as a mistyped one, is named in the result's `unasked`.
   *
   * @throws {MessagingError} If a provider cannot be asked about anything else. The run first asks
   * about the rest, and what it finds is kept.
   */
  reconcile({ signal, only }: ReconcileOptions = {}): Promise<ReconcileResult> {
    const stop = new AbortController();
    return this.#inbox.track(async () => {
      primaryRoute(this.#path);
      check(only === undefined || only === "inbound", 'only must be "inbound"');
      const release = forwardAbort(signal, stop);
      const options = { signal: stop.signal, only };
      return await reconcile(this.#inbox, this.#path, options).finally(release);
    }, stop);
  }

  /** Says whether sending and reconciling are keeping up, in any process. */
  health(): Promise<OutboxHealth> {
    return readHealth(this.#path);
  }

  /** The record of the message with this key, if there is one. */
  async get(key: string): Promise<OutboxMessage | undefined> {
    const [message] = await findMessages(this.#database.read, [requireText("key", key)]);
    return message && toView(message);
  }

  /**
   * The message that a report is about, or that a reply answers, in whichever queue. A reply
   * answers the message that it quotes, where the provider says so. Otherwise it answers the last
   * one that went to that person, from the address that they wrote to, before they wrote.
   *
   * @returns The record, or `undefined` if no message fits.
   */
  async messageFor(event: WebhookEvent): Promise<OutboxMessage | undefined> {
    check(typeof event?.kind === "string", "messageFor needs an event");
    const message = await findMessageFor(this.#path, event);
    return message && !message.forgotten ? toView(message) : undefined;
  }

  /** The records, newest first, read as you iterate. */
  async *list(filter: MessageFilter = {}): AsyncIterableIterator<OutboxMessage> {
    for await (const message of listFiltered(this.#database, filter)) {
      if (!message.forgotten) yield toView(message);
    }
  }

  /**
   * What was sent to a person and what they wrote, newest first, read as you iterate. With `queue`,
   * it has only that queue's messages, and what they wrote to that queue's senders.
   */
  async *conversation(
    address: string,
    options: Pick<MessageFilter, "queue"> = {},
  ): AsyncIterableIterator<ConversationEntry> {
    const people = await addressesOf(this.#database.read, await knownPerson("address", address));
    const queue = checkedQueue(options.queue);
    const side = queue === undefined ? undefined : await readSide(this.#path, queue);
    yield* readConversation(this.#database, people, side);
  }

  /** Counts the messages: all of them, or those of one period or one queue. */
  async stats({ since, until, queue, hourly }: {
    since?: string | Date;
    until?: string | Date;
    queue?: string;
    hourly?: boolean;
  } = {}): Promise<OutboxStats> {
    const tallies = await tallyMessages(this.#database, {
      since: checkedTime("since", since),
      until: checkedTime("until", until),
      queue: checkedQueue(queue),
    });
    return toStats(tallies, hourly);
  }

  /** The broadcasts with their counts, newest first, read as you iterate. */
  async *broadcasts(): AsyncIterableIterator<BroadcastSummary> {
    for await (const stored of listBroadcasts(this.#database)) {
      yield await summarize(this.#database, stored);
    }
  }

  /**
   * Stops a broadcast, in whichever process it is running, and withdraws its pending messages. The
   * requests in flight finish, and no other starts. Its run then rejects. `by` names who asked,
   * and is kept as its `cancelledBy`.
   *
   * @returns The broadcast as it is afterwards, with how many messages this call has `cancelled`.
   * @throws {MessageStateError} If no broadcast has that id.
   */
  cancelBroadcast(
    id: string,
    { by }: { by?: string } = {},
  ): Promise<BroadcastSummary & { cancelled: number }> {
    return this.#inbox.track(() => cancelBroadcast(this.#database, id, by));
  }

  /** Runs a call that stores a message, in its span, and makes the inbox's `close` wait for it. */
  #store(call: (trace?: string) => Promise<OutboxMessage>): Promise<OutboxMessage> {
    return this.#inbox.track(() => inSendSpan(this.#path.tracer, call));
  }
}
