import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { EventHandler } from "@messaging/sdk/inbox";
import { describe, UserError } from "./cli/command.ts";
import { jsonLine } from "./cli/terminal.ts";

/** The default export of the module at `path` or, without one, a handler that prints. */
export async function loadEventHandler(path: string | undefined): Promise<EventHandler> {
  if (path === undefined) return printer();
  const module: { default?: unknown } = await import(pathToFileURL(resolve(path)).href).catch(
    (error: unknown) => {
      throw new UserError(`WEBHOOK_HANDLER could not be loaded: ${describe(error)}`);
    },
  );
  if (typeof module.default !== "function") {
    throw new UserError(`WEBHOOK_HANDLER: the default export of ${path} must be a function`);
  }
  return module.default as EventHandler;
}

/**
 * Prints each event as a line of JSON. Unlike `console.log`, it fails when nobody is reading, so the
 * event does not count as handled, and a slow reader does not block the server.
 */
function printer(): EventHandler {
  const encoder = new TextEncoder();
  let lines = "";
  let lastWrite: Promise<void> = Promise.resolve();

  async function write(): Promise<void> {
    let bytes = encoder.encode(lines);
    lines = "";
    while (bytes.length) bytes = bytes.subarray(await Deno.stdout.write(bytes));
  }

  return (event) => {
    // Lines that arrive before a write starts share it.
    if (!lines) lastWrite = lastWrite.then(write, write);
    lines += `${jsonLine(event)}\n`;
    return lastWrite;
  };
}
