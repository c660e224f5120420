import { type Command, Option } from "commander";
import { chooseProvider, connect } from "../../app/clients.ts";
import { isLoopback } from "../../app/listen.ts";
import { log } from "../../app/log.ts";
import { routeOptions } from "../../app/sources.ts";
import { loadSettings } from "../../app/environment.ts";
import type { Settings } from "../../app/settings.ts";
import { DATABASE, RETENTION, SERVER } from "../../app/settings_help.ts";
import { UserError } from "../../app/user_error.ts";
import { type ServerOptions, startServer } from "../../webhook/server.ts";
import { stopSignal, untilAborted } from "../command.ts";
import { databaseOptions, retention } from "../database.ts";
import { addExamples, addSettings } from "../help.ts";

/** The sample server's secret, which anybody can look up. */
const SAMPLE_SECRET = "mySecret";
/** Docker kills a container 10 s after it asks it to stop. */
const STOP_MS = 8_000;

type Half = "receive" | "work";

/** `messaging webhook`: receives webhooks until it is told to stop. */
export function define(command: Command): void {
  command
    .description(
      "Verifies each webhook, stores it before answering, and then prints it as a line of JSON.",
    )
    .addOption(
      new Option("--only <half>", "Only store events, or only handle and send what is stored")
        .choices(["receive", "work"]),
    )
    .action(serve);
  addExamples(command, "webhook", "webhook > events.jsonl", "webhook --only receive");
  addSettings(command, SERVER, DATABASE, RETENTION);
}

async function serve({ only }: { only?: Half }): Promise<void> {
  const stop = stopSignal();
  await using server = await startServer(serverOptions(loadSettings(), only));
  const cause = await Promise.race([untilAborted(stop), server.broken]);
  if (cause instanceof Error) {
    log("error", `Stopping: ${cause.message}`);
    Deno.exitCode = 1;
  } else log("info", "Stopping once the work in flight is done");
  setTimeout(() => {
    log("error", `Gave up on the work in flight after ${STOP_MS / 1000} s: it will run again`);
    Deno.exit(1);
  }, STOP_MS);
}

function serverOptions(settings: Settings, only: Half | undefined): ServerOptions {
  const logFormat = settings.text("LOG_FORMAT") ?? "text";
  if (logFormat !== "text" && logFormat !== "json") {
    throw new UserError("LOG_FORMAT must be text or json");
  }
  const receives = only !== "work";
  const metricsPort = settings.port("METRICS_PORT");
  const host = settings.text("HOST") ?? "127.0.0.1";
  const routes = receives ? routeOptions(settings) : {};
  // A server with a public address is not private, even though a tunnel reaches it on loopback.
  if (receives && isLoopback(host) && !settings.text("PUBLIC_URL")) {
    routes.secret ??= [SAMPLE_SECRET];
  }
  if (receives && !Object.values(routes).some(Boolean)) {
    throw new UserError("WEBHOOK_SECRET must be set with PUBLIC_URL, or a HOST beyond loopback");
  }
  const replies = { help: settings.text("HELP_REPLY"), "opt-out": settings.text("STOP_REPLY") };
  const sends = settings.text("SEND_PROVIDER") !== undefined;
  if (!sends && Object.values(replies).some(Boolean)) {
    throw new UserError("HELP_REPLY and STOP_REPLY need SEND_PROVIDER, to send with");
  }
  return {
    sending: sends ? connect(settings, chooseProvider(settings)).sending : undefined,
    replies,
    keywords: {
      optOut: settings.list("OPT_OUT_KEYWORDS"),
      optIn: settings.list("OPT_IN_KEYWORDS"),
      help: settings.list("HELP_KEYWORDS"),
      ignore: settings.list("IGNORED_KEYWORDS"),
    },
    database: databaseOptions(settings),
    receiver: {
      address: receives
        ? { host, port: settings.port("PORT") ?? 3010, portName: "PORT" }
        : undefined,
      metrics: metricsPort === undefined ? undefined : {
        host: settings.text("METRICS_HOST") ?? "127.0.0.1",
        port: metricsPort,
        portName: "METRICS_PORT",
      },
      routes,
      logFormat,
      maxWaiting: settings.integer("INBOX_MAX_WAITING", 1),
      warning: [routes.secret].flat().includes(SAMPLE_SECRET)
        ? "/webhooks accepts the public sample secret: set WEBHOOK_SECRET before you expose it"
        : undefined,
    },
    handlerPath: settings.text("WEBHOOK_HANDLER"),
    work: only !== "receive" && {
      concurrency: settings.integer("WORKER_CONCURRENCY", 1),
      maxAttempts: settings.integer("WORKER_MAX_ATTEMPTS", 1),
      retryDelayMs: settings.duration("WORKER_RETRY_DELAY_MS", 0),
      timeoutMs: settings.duration("WORKER_TIMEOUT_MS", 1),
      leaseMs: settings.duration("WORKER_LEASE_MS", 100),
      ...retention(settings),
    },
  };
}
