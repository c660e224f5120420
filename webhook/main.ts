// `deno task webhook`: receives webhooks until it is told to stop.

import { once } from "node:events";
import { runCommand, stopSignal } from "./cli/command.ts";
import { Settings } from "./cli/settings.ts";
import { say } from "./cli/terminal.ts";
import { startServer } from "./server.ts";

await runCommand(async () => {
  const stop = stopSignal();
  await using _server = await startServer(Settings.load());
  if (!stop.aborted) await once(stop, "abort");
  say("Stopping once the work in flight is done");
});
