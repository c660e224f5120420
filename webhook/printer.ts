import { Batcher } from "./batcher.ts";
import { describe, jsonLine } from "../app/text.ts";
import type { Runner } from "./worker.ts";

/**
 * Prints each event as a line of JSON. A slow reader holds the worker up and nothing else, and there
 * is no deadline, since a write cannot be taken back. When nobody reads any more, `onBroken` is told.
 */
export function printer(onBroken: (error: Error) => void): Runner {
  const encoder = new TextEncoder();
  const lines = new Batcher<string>(async (batch) => {
    let bytes = encoder.encode(`${batch.join("\n")}\n`);
    try {
      while (bytes.length) bytes = bytes.subarray(await Deno.stdout.write(bytes));
    } catch (cause) {
      const error = new Error(`Cannot write to standard output: ${describe(cause)}`);
      onBroken(error);
      throw error;
    }
  });
  return (event) => lines.add(jsonLine(event));
}
