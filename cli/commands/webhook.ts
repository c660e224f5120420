// `deno task webhook`: receives webhooks until it is told to stop.

import { once } from "node:events";
import { runCommand, stopSignal, UserError } from "../command.ts";
import { Settings } from "../settings.ts";
import { say } from "../terminal.ts";
import { startServer } from "../../webhook/server.ts";

await runCommand(async () => {
  if (Deno.args.length) throw new UserError("It takes settings, not arguments: see docs/server.md");
  const stop = stopSignal();
  await using _server = await startServer(Settings.load());
  if (!stop.aborted) await once(stop, "abort");
  say("Stopping once the work in flight is done");
});
