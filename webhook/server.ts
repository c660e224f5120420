import { listen, type Listener } from "./cli/listen.ts";
import type { Settings } from "./cli/settings.ts";
import { say } from "./cli/terminal.ts";
import { loadEventHandler } from "./event_handler.ts";
import { BoundedLog } from "./log.ts";
import { createRouter } from "./routes.ts";
import { configureSources } from "./sources.ts";

/** Checks the settings, then starts the webhook server. */
export async function startServer(settings: Settings): Promise<Listener> {
  const host = settings.text("HOST") ?? "127.0.0.1";
  const port = settings.port("PORT") ?? 3010;
  const { sources, warnings } = configureSources(settings, host);
  const onEvent = await loadEventHandler(settings.text("WEBHOOK_HANDLER"));

  const log = new BoundedLog("refused requests");
  const server = listen(
    { host, port, portSetting: "PORT" },
    createRouter(sources, { onEvent }, log),
  );
  for (const warning of warnings) say(`warning: ${warning}`);
  say(`Listening on ${server.url} for ${[...sources.keys(), "/health"].join(", ")}`);
  return {
    url: server.url,
    async close() {
      await server.close();
      log.flush();
    },
  };
}
