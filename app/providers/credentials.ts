// The settings of a route's credentials, which have the same form for several providers.

import type { SinchWebhooksOptions } from "@messaging/sdk/sinch";
import type { StandardWebhooksOptions } from "@messaging/sdk/standard-webhooks";
import type { Settings } from "../settings.ts";
import { UserError } from "../user_error.ts";

/** How the settings that `signedRoute` reads end. */
export const SIGNED = "SECRET SECRET_PREVIOUS TOLERANCE_MS";
/** How the settings that `guardedRoute` reads end. */
export const GUARDED = `${SIGNED} BASIC_AUTH HEADER URL_TOKEN`;

/** The credentials of a provider that always signs. */
export function signedRoute(
  settings: Settings,
  prefix: string,
): StandardWebhooksOptions | undefined {
  const secret = settings.secrets(`${prefix}SECRET`);
  return secret && { secret, toleranceMs: settings.integer(`${prefix}TOLERANCE_MS`, 0) };
}

/** The credentials of a provider that may not sign, and so has other ways to prove itself. */
export function guardedRoute(settings: Settings, prefix: string): SinchWebhooksOptions | undefined {
  const basic = pair(settings, `${prefix}BASIC_AUTH`, "username:password");
  const header = pair(settings, `${prefix}HEADER`, "Name: value");
  const credentials = {
    secret: settings.secrets(`${prefix}SECRET`),
    basicAuth: basic && { username: basic[0], password: basic[1] },
    header: header && { name: header[0].trim(), value: header[1] },
    urlToken: settings.secret(`${prefix}URL_TOKEN`),
  };
  if (!Object.values(credentials).some(Boolean)) return undefined;
  return { ...credentials, toleranceMs: settings.integer(`${prefix}TOLERANCE_MS`, 0) };
}

/**
 * The callback URL for a provider's sends: the server's route, with that route's credentials in it.
 * A provider adds no credentials of its own to a URL that a send names, and only some providers
 * take Basic ones from the URL.
 */
export function guardedCallbackUrl(
  settings: Settings,
  { provider, prefix, takesBasic }: { provider: string; prefix: string; takesBasic?: boolean },
): string | undefined {
  const route = settings.routeUrl(`/webhooks/${provider}`);
  if (!route) return undefined;
  const { urlToken, basicAuth, header, secret } = guardedRoute(settings, prefix) ?? {};
  if (urlToken) return `${route}?token=${encodeURIComponent(urlToken)}`;
  if (basicAuth && takesBasic) {
    const user = [basicAuth.username, basicAuth.password].map(encodeURIComponent).join(":");
    return route.replace("://", () => `://${user}@`);
  }
  if (secret || !basicAuth && !header) return route;
  throw new UserError(
    `Reports to PUBLIC_URL would get 401, since ${provider} cannot add the route's credentials ` +
      `to them. Set ${prefix}URL_TOKEN to a long random text, here and for the server`,
  );
}

/** Splits a setting at its first colon. */
function pair(settings: Settings, name: string, form: string): [string, string] | undefined {
  const text = settings.secret(name);
  if (text === undefined) return undefined;
  const colon = text.indexOf(":");
  if (colon < 1) throw new UserError(`${name} must have the form "${form}"`);
  return [text.slice(0, colon), text.slice(colon + 1)];
}
