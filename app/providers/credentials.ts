// The settings of a route's credentials, which have the same form for several providers.

import type { SinchWebhooksOptions } from "@messaging/sdk/sinch";
import type { StandardWebhooksOptions } from "@messaging/sdk/standard-webhooks";
import { integer, secret, setting, type SettingTable } from "../setting.ts";
import type { SettingReader } from "../setting_reader.ts";
import { UserError } from "../user_error.ts";

/** Any reader will do, since each function here makes the rows that it reads. */
type Settings = Pick<SettingReader<SettingTable>, "part" | "routeUrl">;
type Prefix = `${string}_WEBHOOK_`;
type Prefixed<Start extends string, Table> = {
  [End in keyof Table & string as `${Start}${End}`]: Table[End];
};

const SIGNED = {
  SECRET: setting(secret, "The signature secret, which turns on the route"),
  SECRET_PREVIOUS: setting(secret, "The old one, during a rotation"),
  TOLERANCE_MS: setting(integer(0), "How far off a signed time may be"),
};
const GUARDED = {
  ...SIGNED,
  SECRET: setting(secret, "Turns on the route, as do _URL_TOKEN, _BASIC_AUTH and _HEADER"),
  BASIC_AUTH: setting(secret, "The username:password that webhooks must have"),
  HEADER: setting(secret, "The header that webhooks must have, as Name: value"),
  URL_TOKEN: setting(secret, "The token that their address must have"),
};

/** The rows that `signedRoute` reads, given how their names start. */
export const signedSettings = prefixed(SIGNED);
/** The rows that `guardedRoute` reads, given how their names start. */
export const guardedSettings = prefixed(GUARDED);

function prefixed<T extends object>(table: T): <S extends string>(start: S) => Prefixed<S, T> {
  return (start) =>
    Object.fromEntries(Object.entries(table).map(([end, row]) => [start + end, row])) as never;
}

/** The credentials of a provider that always signs. */
export function signedRoute(
  settings: Settings,
  prefix: Prefix,
): StandardWebhooksOptions | undefined {
  const route = settings.part(signedSettings(prefix));
  const secret = route.secrets(`${prefix}SECRET`);
  return secret && { secret, toleranceMs: route.get(`${prefix}TOLERANCE_MS`) };
}

/** The credentials of a provider that may not sign, and so has other ways to prove itself. */
export function guardedRoute(
  settings: Settings,
  prefix: Prefix,
): SinchWebhooksOptions | undefined {
  const route = settings.part(guardedSettings(prefix));
  const basic = pair(route, `${prefix}BASIC_AUTH`, "username:password");
  const header = pair(route, `${prefix}HEADER`, "Name: value");
  const credentials = {
    secret: route.secrets(`${prefix}SECRET`),
    basicAuth: basic && { username: basic[0], password: basic[1] },
    header: header && { name: header[0].trim(), value: header[1] },
    urlToken: route.get(`${prefix}URL_TOKEN`),
  };
  if (!Object.values(credentials).some(Boolean)) return undefined;
  return { ...credentials, toleranceMs: route.get(`${prefix}TOLERANCE_MS`) };
}

/**
 * The callback URL for a provider's sends: the server's route, with that route's credentials in it.
 * A provider adds no credentials of its own to a URL that a send names, and only some providers
 * take Basic ones from the URL.
 */
export function guardedCallbackUrl(
  settings: Settings,
  { provider, prefix, takesBasic }: { provider: string; prefix: Prefix; takesBasic?: boolean },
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
function pair(
  settings: SettingReader<Prefixed<Prefix, typeof GUARDED>>,
  name: `${Prefix}${"BASIC_AUTH" | "HEADER"}`,
  form: string,
): [string, string] | undefined {
  const text = settings.get(name);
  if (text === undefined) return undefined;
  const colon = text.indexOf(":");
  if (colon < 1) throw new UserError(`${name} must have the form "${form}"`);
  return [text.slice(0, colon), text.slice(colon + 1)];
}
