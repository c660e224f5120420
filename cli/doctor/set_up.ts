// Reads the settings with the server's own code, and builds what it would.

import { chooseProvider, type ConfiguredProvider, configureProvider } from "../../app/clients.ts";
import { type DatabaseOptions, openDatabase } from "../../app/database.ts";
import type { ListenAddress } from "../../app/listen.ts";
import { createOutbox } from "../../app/outbox.ts";
import { SOURCES } from "../../app/providers/mod.ts";
import type { Settings } from "../../app/settings.ts";
import { loadSources } from "../../app/sources.ts";
import { UserError } from "../../app/user_error.ts";
import { serverOptions } from "../server_options.ts";
import type { RouteCredentials } from "./signatures.ts";

/** A route that the settings turn on. */
export interface Route {
  provider: string;
  path: string;
  credentials: RouteCredentials;
  /** Where providers reach it, if the settings say. */
  publicUrl?: string;
  /** Where it is on this machine, unless the server takes any free port. */
  localUrl?: string;
}

/** What the settings describe. */
export interface SetUp {
  database: DatabaseOptions;
  configured?: ConfiguredProvider;
  routes: Route[];
  /** The route that a STOP should come to, which may be off. */
  main: Pick<Route, "path" | "publicUrl"> & Partial<Route>;
  handlerPath?: string;
  /** The time between two runs of reconciling, which is 0 if it is off. */
  reconcileIntervalMs: number;
}

/** Throws the error with which the server would refuse to start, or that of a misplaced URL. */
export async function readSetUp(settings: Settings, providerFlag?: string): Promise<SetUp> {
  const { receiver, keywords, database, handlerPath, reconcileIntervalMs = 0 } = serverOptions(
    settings,
  );
  const configured = providerFlag ?? settings.text("SEND_PROVIDER")
    ? configureProvider(settings, chooseProvider(settings, providerFlag))
    : undefined;
  await using scratch = await openDatabase({ path: ":memory:" }, { keywords });
  await createOutbox(scratch.inbox, configured?.sending);
  await loadSources(receiver.routes);

  const { secret, ...providers } = receiver.routes;
  const routes = Object.entries({ messaging: secret && { secret }, ...providers })
    .filter(([, options]) => options).map(([provider, options]): Route => {
      const [path, credentials] = [pathOf(provider), options as RouteCredentials];
      const publicUrl = credentials.publicUrl ?? settings.routeUrl(path);
      return {
        provider,
        path,
        credentials,
        publicUrl,
        localUrl: localUrl(receiver.address!, path),
      };
    });
  refuseRouteAsBase(settings, routes);
  const path = configured ? pathOf(configured.sending.provider) : routes[0]!.path;
  const main = routes.find((route) => route.path === path) ??
    { path, publicUrl: settings.routeUrl(path) };
  return { database, configured, routes, main, handlerPath, reconcileIntervalMs };
}

/** A proxy may well serve under `/webhooks`, so that ending counts only if it is a route here. */
function refuseRouteAsBase(settings: Settings, routes: readonly Route[]): void {
  const paths = [...[...SOURCES.keys()].map(pathOf), ...routes.map(({ path }) => path)];
  const ending = paths.find((path) => settings.routeUrl("")?.endsWith(path));
  if (ending) {
    throw new UserError(`PUBLIC_URL ends in ${ending}: leave that out, since the route is added`);
  }
}

function pathOf(provider: string): string {
  return provider === "messaging" ? "/webhooks" : `/webhooks/${provider}`;
}

function localUrl({ host, port }: ListenAddress, path: string): string | undefined {
  const name = host === "0.0.0.0" ? "127.0.0.1" : host === "::" ? "::1" : host;
  return port ? `http://${name.includes(":") ? `[${name}]` : name}:${port}${path}` : undefined;
}
