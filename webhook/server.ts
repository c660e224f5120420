import { proxy, wrap } from "comlink";
import type { KeywordOptions, WorkOptions } from "@messaging/sdk/inbox";
import type { Backend } from "./backend.ts";
import { type DatabaseOptions, openDatabase } from "./database.ts";
import { loadEventHandler } from "./event_handler.ts";
import type { Listener } from "./listen.ts";
import { BoundedLog } from "./log.ts";
import { createOutbox, type Sending } from "./outbox.ts";
import type { HttpThread, ReceiverOptions } from "./receiver_thread.ts";
import { describe } from "./text.ts";
import { startThread } from "./threads.ts";
import { type KeywordReplies, startWorker } from "./worker.ts";

/** Options for {@link startServer}. */
export interface ServerOptions {
  database: DatabaseOptions;
  receiver: ReceiverOptions;
  /** A module whose default export handles each event. Without one, events are printed. */
  handlerPath?: string;
  work?: WorkOptions;
  /** With this, the server sends what is due in the outbox, and handlers can send. */
  sending?: Sending;
  keywords?: KeywordOptions;
  replies?: KeywordReplies;
}

/** Starts the inbox and its worker on this thread, and the routes on another. */
export async function startServer(options: ServerOptions): Promise<Listener> {
  // It loads while the store opens.
  const thread = startThread("receiver_thread");
  const handler = await loadEventHandler(options.handlerPath);

  // The parts stop in reverse: requests first, then the worker and the store, then the log.
  await using parts = new AsyncDisposableStack();
  const log = parts.use(new BoundedLog("worker failures"));
  const { inbox } = parts.use(await openDatabase(options.database, { keywords: options.keywords }));
  const outbox = await createOutbox(inbox, options.sending);
  const runCounts = { done: 0, retry: 0, dead: 0 };
  // Only an error's message crosses to the other thread, and an AggregateError may have none.
  const rethrow = (error: unknown): Promise<never> => Promise.reject(new Error(describe(error)));
  const backend: Backend = {
    store: (events) => inbox.add(JSON.parse(events)).then(() => {}, rethrow),
    check: () => inbox.check().catch(rethrow),
    stats: () => inbox.stats(),
    runCounts: () => Promise.resolve(runCounts),
  };

  const http = wrap<HttpThread>(thread);
  parts.defer(() => http.stop().finally(() => thread.terminate()));
  const url = await http.start(options.receiver, proxy(backend));
  if (options.sending) {
    outbox.work({ onError: (error) => log.write(`The outbox cannot send: ${describe(error)}`) });
  }
  startWorker({ inbox, outbox }, handler, {
    ...options.work,
    replies: options.replies,
    log,
    runCounts,
  });

  return Object.assign(parts.move(), { url });
}
