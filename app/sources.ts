import type { Secret, WebhookHandlerOptions } from "@messaging/sdk";
import { PROVIDERS, SOURCES } from "./providers/mod.ts";
import { inTermsOfSettings } from "./setting_errors.ts";
import type { Settings } from "./settings.ts";
import { errorText } from "./text.ts";

/** The routes to serve. They are plain data, so they can cross threads. */
export interface RouteOptions {
  /** Turns on `/webhooks`. */
  secret?: Secret;
  /** The options of the source behind `/webhooks/<provider>`, for each provider that is on. */
  [provider: string]: unknown;
}

/** How the requests to each path are authenticated. */
export type Sources = Map<string, Pick<WebhookHandlerOptions, "secret" | "source">>;

/** The routes that the settings turn on, each with its credentials. */
export function routeOptions(settings: Settings): RouteOptions {
  const routes: RouteOptions = { secret: settings.secrets("WEBHOOK_SECRET") };
  for (const [name, source] of SOURCES) routes[name] = source.options(settings);
  return routes;
}

/** Builds the source of each route. */
export async function loadSources({ secret, ...providers }: RouteOptions): Promise<Sources> {
  const sources: Sources = new Map(secret ? [["/webhooks", { secret }]] : []);
  for (const [name, source] of SOURCES) {
    const path = `/webhooks/${name}`;
    const options = providers[name] as Record<string, string[] | undefined> | undefined;
    if (!options) continue;
    let suffix = "";
    try {
      // The SDK does not say which secret is malformed, so the current one is first tried alone.
      const [secret, publicKey] = [options.secret?.slice(0, 1), options.publicKey?.slice(0, 1)];
      await source.create({ ...options, secret, publicKey });
      suffix = "_PREVIOUS";
      sources.set(path, { source: await source.create(options) });
    } catch (error) {
      const reason = errorText(
        inTermsOfSettings(error, Object.keys(PROVIDERS[name]!.settings), suffix),
      );
      throw new Error(`Cannot set up ${path}: ${reason}`);
    }
  }
  return sources;
}
