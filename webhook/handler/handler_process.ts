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
import { errorText } from "../../app/text.ts";
import { underSpan } from "../../app/tracing.ts";
import { startThread } from "../threads.ts";
import type { HandlerCommand, HandlerResult, HandlerSetup } from "./protocol.ts";

type UserHandler = (event: WebhookEvent, context: ServerContext) => unknown;

const errorLog = new BoundedLog("handler errors");
const running = new Map<number, AbortController>();
let handle: (event: WebhookEvent, attempt: number, signal: AbortSignal) => unknown;
let opened: OpenInbox | undefined;

async function load(path: string): Promise<UserHandler> {
  const module: { default?: unknown } = await import(pathToFileURL(resolve(path)).href).catch(
    (error: unknown) => {
      throw new Error(`WEBHOOK_HANDLER could not be loaded: ${errorText(error)}`);
    },
  );
  if (typeof module.default !== "function") {
    throw new Error(`WEBHOOK_HANDLER: the default export of ${path} must be a function`);
  }
  return module.default as UserHandler;
}

async function setUp(
  { handlerPath, database, keywords, sending, logFormat }: HandlerSetup,
): Promise<void> {
  setLogFormat(logFormat);
  const handler = await load(handlerPath);
  const { inbox } = opened = await openDatabase(database, { keywords });
  const outbox = await createOutbox(inbox, sending);
  handle = (event, attempt, signal) => handler(event, { attempt, signal, inbox, outbox });
}

async function execute(id: number, command: HandlerCommand): Promise<void> {
  if ("setup" in command) return await setUp(command.setup);
  if ("abort" in command) {
    return running.get(command.abort)?.abort(new TimeoutError(command.reason));
  }
  const controller = new AbortController();
  running.set(id, controller);
  try {
    const { event, attempt, parent } = command;
    if (
      await underSpan(parent, () => handle(event, attempt, controller.signal)) instanceof Response
    ) {
      errorLog.write(
        "warning",
        "the handler's Response is unused, since the reply has gone. Use outbox.reply",
      );
    }
  } finally {
    running.delete(id);
  }
}

function toHandlerFailure(error: unknown): HandlerResult["failure"] {
  const { message, stack, permanent }: Record<string, unknown> = Object(error);
  return {
    message: typeof message === "string" && message ? message : errorText(error),
    stack: typeof stack === "string" ? stack : undefined,
    permanent: permanent === true,
  };
}

process.on("message", async ({ id, ...command }: HandlerCommand & { id: number }) => {
  const failure = await execute(id, command).then(() => undefined, toHandlerFailure);
  if (process.connected) process.send?.({ id, failure } satisfies HandlerResult);
});
process.on("disconnect", async () => {
  await Promise.allSettled([opened?.[Symbol.asyncDispose]()]);
  Deno.exit();
});

addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  errorLog.write("error", "The handler left a rejected promise behind", event.reason);
});
addEventListener("error", (event) => {
  event.preventDefault();
  errorLog.write("error", "The handler threw outside its run", event.error);
});

// Ctrl-C in a terminal reaches this process too. It is ignored, because the server decides when
// this process ends.
const signals = Deno.build.os === "windows" ? ["SIGINT"] : ["SIGINT", "SIGTERM", "SIGHUP"];
for (const name of signals) Deno.addSignalListener(name as Deno.Signal, () => {});
startThread(import.meta.url, "watchdog_thread");
