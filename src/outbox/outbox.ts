import { ValidationError } from "../core/errors.ts";
import { sleep } from "../core/timing.ts";
import { check, requireCount, requireMs, requireText } from "../core/validate.ts";
import type { Inbox } from "../inbox/inbox.ts";
import type { RunContext } from "../inbox/work_options.ts";
import { typedAddress } from "../sms/person.ts";
import { listBroadcasts, tallyBroadcast } from "../store/broadcasts.ts";
import { type Database, toTime } from "../store/database.ts";
import { listMessages, tallyMessages } from "../store/message_lists.ts";
import { findMessages, type StoredMessage } from "../store/messages.ts";
import { knownPerson, personKey } from "../store/senders.ts";
import type { WebhookEvent } from "../webhooks/events.ts";
import { DELIVERY_STATUSES } from "../webhooks/normalize.ts";
import { toChannel } from "./channel.ts";
import { Courier, type Route } from "./courier.ts";
import { checkedBody, checkedTime, draft, requireKey } from "./drafts.ts";
import { checkedHours } from "./hours.ts";
import type { Order } from "./ledger.ts";
import { Pacer } from "./pacer.ts";
import { replyKey, storeReply, subjectOf } from "./replies.ts";
import { close, isUndelivered, reopen } from "./rules.ts";
import type {
  BroadcastSummary,
  ConversationEntry,
  MessageFilter,
  MessageToSend,
  OutboxMessage,
  OutboxOptions,
  OutboxStats,
  OutboxWorker,
  OutboxWorkOptions,
} from "./types.ts";
import { readConversation, toCounts, toStats, toView } from "./views.ts";
import { startWorker } from "./worker.ts";

/** How often a call looks whether another one's request for the same key has ended. */
const POLL_MS = 50;
const STATES = Object.keys(toCounts([]).states);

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
  readonly #tasks: Inbox["tasks"];
  readonly #database: Database;
  readonly #courier: Courier;
  readonly #options: OutboxOptions & Required<Pick<OutboxOptions, "replyLimit">>;

  /**
   * Builds an outbox on the inbox's database, where it finds the opt-outs and the reports.
   *
   * @throws {ValidationError} If an option is malformed.
   */
  constructor(inbox: Inbox, options: OutboxOptions = {}) {
    check(inbox?.store, "Outbox needs an Inbox: it keeps the opt-outs and the records");
    const { client, fallbacks = [], requestsPerSecond = Infinity } = options;
    const { replyLimit = { count: 5, windowMs: 300_000 } } = options;
    requireCount("replyLimit.count", replyLimit.count);
    requireMs("replyLimit.windowMs", replyLimit.windowMs);
    check(client || !fallbacks.length, "fallbacks need a client to fall back from");
    const routes = [...client ? [{ client, from: options.from }] : [], ...fallbacks]
      .map(({ client, from }) => ({ channel: toChannel(client), from }));
    this.#tasks = inbox.tasks;
    this.#database = inbox.store.database;
    this.#courier = new Courier(this.#database, routes, new Pacer(requestsPerSecond));
    this.#options = { ...options, replyLimit, hours: checkedHours(options.hours) };
  }

  /**
   * Stores a message and, if it is due, sends it. A repeat of its key sends nothing and returns the
   * first record, whatever its text. So it is right to call this again after any error.
   *
   * @returns The record: `sent`, `failed`, `unknown` or `skipped`, or `pending` if it is not due.
   * @throws {ValidationError} If it is malformed, or its key belongs to another recipient.
   * @throws {MessagingError} If it certainly did not go out, as after a 429. It then stays `pending`,
   * for a repeated call or for {@link Outbox.work}.
   */
  async send(message: MessageToSend): Promise<OutboxMessage> {
    const { channel } = this.#primary();
    const key = requireKey(message?.key);
    const to = typedAddress("to", message.to);
    check(/^\+|[:.]/.test(to), "to must be a number with its country code, such as +12025550101");
    const person = await personKey(to);
    const from = requireText("from", message.from ?? this.#options.from);
    const schedule = {
      sendAt: checkedTime("sendAt", message.sendAt),
      expiresAt: checkedTime("expiresAt", message.expiresAt),
      hours: checkedHours(message.hours) ?? this.#options.hours,
    };
    let wanted: StoredMessage;
    try {
      const body = checkedBody(message, channel);
      wanted = draft({ key, to, person, from, via: channel.provider, ...body, ...schedule });
    } catch (error) {
      // A repeat's text does not count, even if it could not be sent.
      wanted = await this.#find(key) ?? await Promise.reject(error);
    }
    const order: Order = {
      message: wanted,
      revise: (stored) => stored.person === person && this.#adopt(stored, from),
    };
    await this.#deliver(order);
    check(order.message.person === person, "This key belongs to a message to another recipient");
    return resultOf(order);
  }

  /**
   * Answers an inbound message, once for each event, from the address that was written to. Someone
   * who has opted out gets only one confirmation of their STOP, and answers to HELP. A reply that is
   * not allowed, or is one too many, resolves as `skipped`.
   *
   * @throws {MessagingError} As {@link Outbox.send} does. Let it fail the handler, which is retried.
   */
  async reply(event: WebhookEvent, content: string): Promise<OutboxMessage> {
    check(event?.kind === "inbound", "Only an inbound message can be replied to");
    const route = this.#courier.routes.find(({ channel }) => channel.provider === event.provider) ??
      this.#primary();
    const message = draft({
      key: await replyKey(event),
      to: event.from,
      person: await personKey(event.from),
      from: requireText("from", event.to ?? route.from),
      via: route.channel.provider,
      channel: event.channel,
      answers: subjectOf(event),
      ...checkedBody({ content }, route.channel),
    });
    if (event.answered && message.answers === "opt-out") {
      close(message, "skipped", "the provider has confirmed it");
    }
    await storeReply(this.#database, message, this.#options.replyLimit);
    const order = { message, acted: message.id !== undefined };
    await this.#deliver(order);
    return resultOf(order);
  }

  /**
   * Sends a message again that is failed, unknown, skipped or cancelled, or whose delivery failed.
   * An unknown one may then arrive twice. Opt-outs and hours still hold, but not its times.
   *
   * @throws {ValidationError} If no message has that key, it was sent and has not failed, or its
   * number is invalid for good.
   */
  async resend(key: string): Promise<OutboxMessage> {
    const { from } = this.#primary();
    const message = await this.#require(key);
    check(message.cause !== "invalid-number", `The number is invalid for good: ${message.reason}`);
    check(message.state !== "sent" || isUndelivered(message), "It was sent, and has not failed");
    check(message.content, "Its text has been erased");
    check(message.from || from, "Its sender was not recorded, so the outbox needs a from");
    const order: Order = {
      message,
      revise: (stored) => {
        // Of two calls at once, the second finds that the first has done it.
        if (stored.state !== message.state || stored.attempts.length > message.attempts.length) {
          return false;
        }
        if (stored.state === "pending" || stored.state === "sending") {
          return this.#adopt(stored, from);
        }
        reopen(stored);
        stored.expiresAt = undefined;
        if (stored.sendAt) stored.sendAt = Date.now();
        // A second confirmation of a STOP is not allowed.
        if (stored.answers === "opt-out") stored.answers = "message";
        return this.#adopt(stored, from);
      },
    };
    await this.#deliver(order);
    return resultOf(order);
  }

  /**
   * Withdraws a pending message, so that its key sends nothing.
   *
   * @returns The record. Any state but `cancelled` means that it was too late.
   * @throws {ValidationError} If no message has that key.
   */
  async cancel(key: string): Promise<OutboxMessage> {
    const order: Order = {
      message: await this.#require(key),
      revise(stored): boolean {
        if (stored.state === "pending") close(stored, "cancelled");
        return false;
      },
    };
    await this.#courier.ledger.claim([order]);
    return toView(order.message);
  }

  /**
   * Starts sending the messages for this outbox's providers as they become due: those that were
   * scheduled, waited for their hours, or certainly did not go out. `inbox.close` stops it too.
   */
  work(options: OutboxWorkOptions = {}): OutboxWorker {
    this.#primary();
    const worker = startWorker(this.#courier, options);
    this.#tasks.add(worker);
    return { stop: () => worker.stop().finally(() => this.#tasks.delete(worker)) };
  }

  /** The record of the message with this key, if there is one. */
  async get(key: string): Promise<OutboxMessage | undefined> {
    const message = await this.#find(key);
    return message && toView(message);
  }

  /** The records, newest first, read as you iterate. */
  async *list(filter: MessageFilter = {}): AsyncIterableIterator<OutboxMessage> {
    const { to, state, delivery } = filter;
    check(
      state === undefined || STATES.includes(state),
      `state must be one of ${STATES.join(", ")}`,
    );
    const deliveries = [...DELIVERY_STATUSES, "none"];
    check(
      delivery === undefined || deliveries.includes(delivery),
      `delivery must be one of ${deliveries.join(", ")}`,
    );
    const person = to === undefined ? to : await knownPerson("to", to);
    const before = filter.before === undefined ? undefined : await this.#require(filter.before);
    for await (const message of listMessages(this.#database, { ...filter, person, before })) {
      if (!message.forgotten) yield toView(message);
    }
  }

  /** What was sent to a person and what they wrote, newest first, read as you iterate. */
  async *conversation(address: string): AsyncIterableIterator<ConversationEntry> {
    yield* readConversation(this.#database, await knownPerson("address", address));
  }

  /** Counts the messages, or those created from `since` on. */
  async stats(
    { since, hourly }: { since?: string | Date; hourly?: boolean } = {},
  ): Promise<OutboxStats> {
    return toStats(await tallyMessages(this.#database, checkedTime("since", since) ?? 0), hourly);
  }

  /** The broadcasts with their counts, newest first, read as you iterate. */
  async *broadcasts(): AsyncIterableIterator<BroadcastSummary> {
    for await (const { id, from, content, label, startedAt } of listBroadcasts(this.#database)) {
      const counts = toCounts(await tallyBroadcast(this.#database, id));
      yield {
        id,
        ...from && { from },
        content,
        ...label && { label },
        startedAt: toTime(startedAt),
        ...counts,
      };
    }
  }

  #primary(): Route {
    const [route] = this.#courier.routes;
    check(route, "This outbox has no client, so it can only read");
    return route;
  }

  /** Takes over a pending message that was meant for a provider which this outbox does not have. */
  #adopt(stored: StoredMessage, from: string | undefined): boolean {
    const { channel } = this.#primary();
    const foreign = stored.state === "pending" && !this.#courier.routesFor(stored).length;
    if (foreign && (!stored.template || channel.takesTemplates)) {
      Object.assign(stored, { via: channel.provider, from: from ?? stored.from });
    }
    return true;
  }

  /** Tries an order until it is in nobody's hands. `inbox.close` waits for that. */
  async #deliver(order: Order): Promise<void> {
    const delivery = (async (): Promise<void> => {
      while (true) {
        const { unsent, error } = await this.#courier.deliver([order]);
        if (unsent.length) throw error;
        if (order.message.state !== "sending") return;
        do await sleep(POLL_MS); while ((await this.#find(order.message.key))?.state === "sending");
      }
    })();
    const task = { stop: (): Promise<void> => delivery.catch(() => {}) };
    this.#tasks.add(task);
    await delivery.finally(() => this.#tasks.delete(task));
  }

  async #find(key: string): Promise<StoredMessage | undefined> {
    const { read, dialect } = this.#database;
    return (await findMessages(read, dialect, [requireText("key", key)]))[0];
  }

  async #require(key: string): Promise<StoredMessage> {
    const message = await this.#find(key);
    if (!message) throw new ValidationError(`No message has the key ${JSON.stringify(key)}`);
    return message;
  }
}

function resultOf({ message, acted }: Order): OutboxMessage {
  const view = toView(message);
  return acted || message.state === "pending" ? view : { ...view, earlier: true };
}
