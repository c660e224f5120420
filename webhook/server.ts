import { proxy, wrap } from "comlink";
import type { Backend } from "./backend.ts";
import { describe } from "../cli/command.ts";
import { openInbox } from "../cli/database.ts";
import type { Listener } from "./listen.ts";
import type { Settings } from "../cli/settings.ts";
import { loadEventHandler } from "./event_handler.ts";
import type { HttpThread } from "./receiver_thread.ts";
import { BoundedLog } from "./log.ts";
import { startWorker, workOptions } from "./worker.ts";

/** Starts the inbox and its worker on this thread, and the routes on another. */
export async function startServer(settings: Settings): Promise<Listener> {
  const options = workOptions(settings);
  const handler = await loadEventHandler(settings.text("WEBHOOK_HANDLER"));

  // The parts stop in reverse: requests first, then the worker and the store, then the log.
  await using parts = new AsyncDisposableStack();
  const log = parts.use(new BoundedLog("worker failures"));
  const { inbox } = parts.use(await openInbox(settings, "create"));
  const runCounts = { done: 0, retry: 0, dead: 0 };
  // Only an error's message crosses to the other thread, and an AggregateError may have none.
  const rethrow = (error: unknown): Promise<never> => Promise.reject(new Error(describe(error)));
  const backend: Backend = {
    store: (events) => inbox.add(JSON.parse(events)).then(() => {}, rethrow),
    check: () => inbox.check().catch(rethrow),
    stats: () => inbox.stats(),
    runCounts: () => Promise.resolve(runCounts),
  };

  const thread = new Worker(import.meta.resolve("./receiver_thread.ts"), { type: "module" });
  const http = wrap<HttpThread>(thread);
  parts.defer(() => http.stop().finally(() => thread.terminate()));
  const url = await http.start(settings.values, proxy(backend));
  startWorker(inbox, handler, { ...options, log, runCounts });

  return Object.assign(parts.move(), { url });
}
