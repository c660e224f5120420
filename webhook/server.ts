import type { Inbox, KeywordOptions, WorkOptions } from "@messaging/sdk/inbox";
import type { Outbox } from "@messaging/sdk/outbox";
import { type DatabaseOptions, openDatabase, temporaryPath } from "../app/database.ts";
import { DAY_MS } from "../app/durations.ts";
import { BoundedLog, setLogFormat } from "../app/log.ts";
import { createOutbox, type SendingConfig } from "../app/outbox.ts";
import { errorText } from "../app/text.ts";
import { underSpan } from "../app/tracing.ts";
import type { Backend, Counts, Totals } from "./backend.ts";
import { printer } from "./printer.ts";
import type { HttpThread, ReceiverOptions } from "./receiver_thread.ts";
import { RefusalNotes } from "./refusal_notes.ts";
import { Sending } from "./sending.ts";
import { proxy, startThread, wrap } from "./threads.ts";
import { type KeywordReplies, type Runner, startWorker } from "./worker.ts";

/** Options for {@link startServer}. */
export interface ServerOptions {
  database: DatabaseOptions;
  receiver: ReceiverOptions;
  /** A module whose default export handles each event. Without one, events are printed. */
  handlerPath?: string;
  /** With `false`, events are only stored, and nothing is sent. */
  work: WorkOptions & { timeoutMs: number } | false;
  /** With this, the server sends what is due in the outbox, and handlers can send. */
  sending?: SendingConfig;
  /** With `sending`, the time between two runs of reconciling. */
  reconcileIntervalMs?: number;
  keywords?: KeywordOptions;
  replies?: KeywordReplies;
}

/** A running server. */
export interface Server extends AsyncDisposable {
  /** Absent when it receives nothing. */
  url?: string;
  /** Resolves with the cause if it cannot go on. */
  broken: Promise<Error>;
}

/** Starts the inbox and its worker on this thread, and the routes on another. */
export async function startServer(options: ServerOptions): Promise<Server> {
  const { work, handlerPath, keywords, sending, replies } = options;
  const { logFormat } = options.receiver;
  setLogFormat(logFormat);
  // The thread is started first, so that it loads while the store opens.
  const thread = startThread(import.meta.url, "receiver_thread");
  const broken = Promise.withResolvers<Error>();
  const counts: Counts = { runs: { done: 0, retry: 0, dead: 0 }, deliveries: {}, redeliveries: 0 };

  // The parts stop in reverse: requests, the worker, the handler, the store, and then the log.
  await using parts = new AsyncDisposableStack();
  const log = parts.use(new BoundedLog("worker failures"));
  let { database } = options;
  if (handlerPath && "path" in database && database.path === ":memory:") {
    // Memory cannot be shared with the handler's process.
    database = { path: temporaryPath(parts) };
  }
  const { inbox } = parts.use(
    await openDatabase(database, {
      keywords,
      maxWaiting: options.receiver.maxWaiting,
      onStored(event): void {
        if (event.kind !== "status") return;
        counts.deliveries[event.status] = (counts.deliveries[event.status] ?? 0) + 1;
      },
    }),
  );
  const outbox = await createOutbox(inbox, sending);

  let runner: Runner = printer(broken.resolve);
  if (work && handlerPath) {
    const { Supervisor } = await import("./handler/supervisor.ts");
    const handler = parts.use(
      new Supervisor({ handlerPath, database, keywords, sending, logFormat }, work.timeoutMs),
    );
    await handler.start();
    runner = (event, context) => handler.run(event, context);
  }

  let worker: ReturnType<typeof startWorker> | undefined;
  parts.defer(() => worker?.stop());
  let sender: Sending | undefined;
  const notes = new RefusalNotes(inbox);
  const backend = createBackend(inbox, outbox, counts, {
    checkWorker: () => worker?.check(),
    onLoss: () => sender?.noteLoss(),
    notes,
  });
  if (options.receiver.address) await inbox.announceServer();
  const http = wrap<HttpThread>(thread);
  parts.defer(() => http.stop().finally(() => thread.terminate()));
  const url = await http.start(options.receiver, proxy(backend));

  if (work) {
    if (sending) {
      const onError = (error: unknown): void => log.write("error", "The outbox cannot send", error);
      const { reconcileIntervalMs = 0 } = options;
      sender = parts.use(new Sending({ inbox, outbox }, { reconcileIntervalMs, onError }));
      if (reconcileIntervalMs) parts.use(notes.follow(sender));
    }
    const { runs } = counts;
    worker = startWorker({ inbox, outbox }, runner, {
      ...work,
      replies,
      providerAnswersKeywords: sending?.providerAnswersKeywords,
      sending: sender,
      runnerSends: handlerPath !== undefined,
      log,
      runs,
    });
    // Otherwise every waiting event would use up an attempt while the requests drain.
    broken.promise.then(worker.stop);
  }
  return Object.assign(parts.move(), { url, broken: broken.promise });
}

function createBackend(
  inbox: Inbox,
  outbox: Outbox,
  counts: Counts,
  { checkWorker, onLoss, notes }: {
    checkWorker(): Promise<void> | undefined;
    onLoss(): void;
    notes: RefusalNotes;
  },
): Backend {
  // Only an error's message crosses to the other thread, and an AggregateError may have none.
  const rethrow = (error: unknown): Promise<never> => Promise.reject(new Error(errorText(error)));
  return {
    async store(json, parent): Promise<void> {
      const events = JSON.parse(json);
      const fresh = await underSpan(parent, () => inbox.add(events)).catch((error: unknown) => {
        // The other thread's note would come too late for a claim that is next in line.
        onLoss();
        return rethrow(error);
      });
      counts.redeliveries += events.length - fresh;
    },
    noteRefusals: (note) => notes.publish(note).catch(rethrow),
    inboxId: () => inbox.id().catch(rethrow),
    checkStore: () => inbox.check().catch(rethrow),
    checkWorker: async () => await checkWorker()?.catch(rethrow),
    async totals(): Promise<Totals> {
      // A day's worth keeps a scrape short however many are stored.
      const { states, limited } = await outbox.stats({ since: new Date(Date.now() - DAY_MS) });
      return {
        events: await inbox.stats(),
        messages: states,
        limited,
        health: await outbox.health(),
        optOuts: await inbox.optOuts.count(),
      };
    },
    counts: () => Promise.resolve(counts),
  };
}
