import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { WebhookEvent } from "@messaging/sdk";
import type { ServerContext } from "@messaging/sdk/outbox";
import { Batcher } from "./batcher.ts";
import { describe, jsonLine } from "./text.ts";

/** What a `WEBHOOK_HANDLER` module exports. */
export type ServerHandler = (event: WebhookEvent, context: ServerContext) => unknown;

/** The default export of the module at `path` or, without one, a handler that prints. */
export async function loadEventHandler(path: string | undefined): Promise<ServerHandler> {
  if (path === undefined) return printer();
  const module: { default?: unknown } = await import(pathToFileURL(resolve(path)).href).catch(
    (error: unknown) => {
      throw new Error(`WEBHOOK_HANDLER could not be loaded: ${describe(error)}`);
    },
  );
  if (typeof module.default !== "function") {
    throw new Error(`WEBHOOK_HANDLER: the default export of ${path} must be a function`);
  }
  return module.default as ServerHandler;
}

/**
 * Prints each event as a line of JSON. Unlike `console.log`, it fails when nobody is reading, so
 * the event does not count as handled, and a slow reader does not block the server.
 */
function printer(): ServerHandler {
  const encoder = new TextEncoder();
  const lines = new Batcher<string>(async (batch) => {
    let bytes = encoder.encode(`${batch.join("\n")}\n`);
    while (bytes.length) bytes = bytes.subarray(await Deno.stdout.write(bytes));
  });
  return (event) => lines.add(jsonLine(event));
}
