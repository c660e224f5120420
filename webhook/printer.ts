import { Batcher } from "./batcher.ts";
import { errorText, jsonLine } from "../app/text.ts";
import type { Runner } from "./worker.ts";

/**
 * Prints each event as a line of JSON. If the program that reads the output is slow, the worker
 * waits for it, while webhooks are still stored. There is no deadline, since a write cannot be
 * taken back. If the reader has gone, `onBroken` is called.
 */
export function printer(onBroken: (error: Error) => void): Runner {
  const encoder = new TextEncoder();
  const lines = new Batcher<string>(async (batch) => {
    let bytes = encoder.encode(`${batch.join("\n")}\n`);
    try {
      while (bytes.length) bytes = bytes.subarray(await Deno.stdout.write(bytes));
    } catch (cause) {
      const error = new Error(`Cannot write to standard output: ${errorText(cause)}`);
      onBroken(error);
      throw error;
    }
  });
  return (event) => lines.add(jsonLine(event));
}
