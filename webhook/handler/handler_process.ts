// The process in which a WEBHOOK_HANDLER runs. A thread would not do: Deno cannot end a thread that
// never yields, and `Deno.exit` or running out of memory in a thread would end the server too.

import { resolve } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { TimeoutError, type WebhookEvent } from "@messaging/sdk";
import type { ServerContext } from "@messaging/sdk/outbox";
import { openDatabase, type OpenInbox } from "../../app/database.ts";
import { BoundedLog, setLogFormat } from "../../app/log.ts";
import { createOutbox } from "../../app/outbox.ts";
import { describe } from "../../app/text.ts";
import { startThread } from "../threads.ts";
import type { Answer, Order, Setup } from "./protocol.ts";

type Handler = (event: WebhookEvent, context: ServerContext) => unknown;

const log = new BoundedLog("handler errors");
const running = new Map<number, AbortController>();
let handle: (event: WebhookEvent, attempt: number, signal: AbortSignal) => unknown;
let opened: OpenInbox | undefined;

async function load(path: string): Promise<Handler> {
  const module: { default?: unknown } = await import(pathToFileURL(resolve(path)).href).catch(
    (error: unknown) => {
      throw new Error(`WEBHOOK_HANDLER could not be loaded: ${describe(error)}`);
    },
  );
  if (typeof module.default !== "function") {
    throw new Error(`WEBHOOK_HANDLER: the default export of ${path} must be a function`);
  }
  return module.default as Handler;
}

async function setUp(
  { handlerPath, database, keywords, sending, logFormat }: Setup,
): Promise<void> {
  setLogFormat(logFormat);
  const handler = await load(handlerPath);
  const { inbox } = opened = await openDatabase(database, { keywords });
  const outbox = await createOutbox(inbox, sending);
  handle = (event, attempt, signal) => handler(event, { attempt, signal, inbox, outbox });
}

async function obey(id: number, order: Order): Promise<void> {
  if ("setup" in order) return await setUp(order.setup);
  if ("abort" in order) return running.get(order.abort)?.abort(new TimeoutError(order.reason));
  const controller = new AbortController();
  running.set(id, controller);
  try {
    if (await handle(order.event, order.attempt, controller.signal) instanceof Response) {
      log.write(
        "warning",
        "the handler's Response is unused, since the reply has gone. Use outbox.reply",
      );
    }
  } finally {
    running.delete(id);
  }
}

function toFailure(error: unknown): Answer["failure"] {
  const { message, stack, permanent }: Record<string, unknown> = Object(error);
  return {
    message: typeof message === "string" && message ? message : describe(error),
    stack: typeof stack === "string" ? stack : undefined,
    permanent: permanent === true,
  };
}

process.on("message", async ({ id, ...order }: Order & { id: number }) => {
  const failure = await obey(id, order).then(() => undefined, toFailure);
  if (process.connected) process.send?.({ id, failure } satisfies Answer);
});
process.on("disconnect", async () => {
  await Promise.allSettled([opened?.[Symbol.asyncDispose]()]);
  Deno.exit();
});

addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  log.write("error", "The handler left a rejected promise behind", event.reason);
});
addEventListener("error", (event) => {
  event.preventDefault();
  log.write("error", "The handler threw outside its run", event.error);
});

// Ctrl-C in a terminal reaches this process too. It is ignored, because the server decides when
// this process ends.
const signals = Deno.build.os === "windows" ? ["SIGINT"] : ["SIGINT", "SIGTERM", "SIGHUP"];
for (const name of signals) Deno.addSignalListener(name as Deno.Signal, () => {});
startThread(import.meta.url, "watchdog_thread");
