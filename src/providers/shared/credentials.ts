import { toBase64, toBytes } from "../../core/bytes.ts";
import { check, checkField, requireText } from "../../core/validate.ts";
import { requireSecrets, type Secret } from "../../webhooks/signature.ts";
import type { WebhookSource } from "../../webhooks/source.ts";
import type { Verify } from "./signatures.ts";

/**
 * How to authenticate a provider that may not sign. Give at least one. If you give several, a
 * request needs any one of them. Only `secret` protects the body, so use the others over HTTPS.
 */
export interface WebhookCredentials {
  /** The signing secret, or a list of them during a rotation. */
  secret?: Secret;
  /** The HTTP Basic credentials that you told the provider to send. */
  basicAuth?: { username: string; password: string };
  /** A fixed header that you told the provider to send. */
  header?: { name: string; value: string };
  /** A long random string that you put in the callback URL, as `?token=…`. */
  urlToken?: string;
}

/** How a source tells that a request is authentic. */
export type Authentication = Pick<WebhookSource, "verify" | "challenge">;

/**
 * Accepts a request that shows any of the credentials. `signature` makes the check for `secret`.
 */
export function anyCredential(
  { secret, basicAuth, header, urlToken }: WebhookCredentials,
  signature: (secrets: string[]) => Verify,
): Authentication {
  const checks: Verify[] = [];
  if (secret !== undefined) checks.push(signature(requireSecrets(secret)));
  if (basicAuth !== undefined) {
    const expected = basicCredentials(
      requireText("basicAuth.username", basicAuth?.username),
      requireText("basicAuth.password", basicAuth.password),
    );
    checks.push(({ headers }, refuse) =>
      equal(/^basic +(.*)$/i.exec(headers.get("authorization") ?? "")?.[1], expected) ||
      refuse("the Basic credentials are missing or wrong")
    );
  }
  if (header !== undefined) {
    const name = requireHeaderName("header.name", header?.name);
    const value = requireText("header.value", header.value).trim();
    checks.push(({ headers }, refuse) =>
      equal(headers.get(name), value) || refuse(`the ${name} header is missing or wrong`)
    );
  }
  if (urlToken !== undefined) {
    // A token with "+" in it is read as a space unless the URL escapes it. Either form is accepted.
    const expected = requireText("urlToken", urlToken).replaceAll("+", " ");
    checks.push(({ url }, refuse) =>
      equal(queryOf(url).get("token")?.replaceAll("+", " "), expected) ||
      refuse("the URL's token is missing or wrong")
    );
  }
  check(
    checks.length,
    "Give a secret, basicAuth, header or urlToken: every request is authenticated",
  );

  const padded = [basicAuth?.password, urlToken].some((text) => text !== text?.trim());
  return {
    challenge: basicAuth && 'Basic realm="webhooks", charset="UTF-8"',
    async verify(request, refuse) {
      for (const verify of checks) if (await verify(request, refuse)) return true;
      return padded && refuse("our credential has white space, such as a line break, at one end");
    },
  };
}

/** What follows `Basic ` in an `Authorization` header. */
export function basicCredentials(username: string, password: string): string {
  return toBase64(toBytes(`${username}:${password}`));
}

/** Returns `name` if HTTP allows it as a header's name. */
export function requireHeaderName(option: string, name: string): string {
  checkField(
    option,
    /^[\w!#$%&'*+.^`|~-]+$/.test(requireText(option, name)),
    "is not a header's name",
  );
  return name;
}

/** The query of a URL. `new URL` would throw if the sender's `Host` header was malformed. */
export function queryOf(url: string): URLSearchParams {
  return new URLSearchParams(/\?[^#]*/.exec(url)?.[0]);
}

/** Compares in a time that does not depend on where the two differ. */
function equal(given: string | null | undefined, expected: string): boolean {
  if (!given) return false;
  let difference = given.length ^ expected.length;
  for (let i = 0; i < expected.length; i++) {
    difference |= given.charCodeAt(i % given.length) ^ expected.charCodeAt(i);
  }
  return difference === 0;
}
