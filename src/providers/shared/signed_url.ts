// For providers that sign the URL of a form.

import { toText } from "../../core/bytes.ts";
import type { WebhookRequest } from "../../webhooks/source.ts";
import { queryOf } from "./credentials.ts";

/** A callback has about 20. They have to be sorted before it is known whether it is genuine. */
export const MAX_FIELDS = 1_000;

/** Whether a body has too many fields to be worth sorting. */
export function hasTooManyFields(body: Uint8Array): boolean {
  return toText(body).split("&", MAX_FIELDS + 1).length > MAX_FIELDS;
}

/** A callback's decoded fields, from its form or, for a GET, from its query. */
export function callbackFields({ method, url, body }: WebhookRequest): Array<[string, string]> {
  return sortedPairs(method === "GET" ? queryOf(url) : new URLSearchParams(toText(body)));
}

/** By name and then by value, comparing character codes. */
export function sortedPairs(parameters: URLSearchParams): Array<[string, string]> {
  return [...parameters].sort(([nameA, a], [nameB, b]) =>
    (nameA === nameB ? a < b : nameA < nameB) ? -1 : 1
  );
}

/**
 * The spellings of a URL, up to its query, that a provider may have signed. `URL` would drop a
 * written default port and add a path to a bare host, so they are built from the text. `origins`
 * gives the spellings of the scheme, host and port.
 */
export function baseUrls(
  requestUrl: string,
  publicUrl = requestUrl,
  origins: (origin: string) => string[],
): Set<string> {
  const [origin, ownPath] = splitUrl(publicUrl);
  const [, seenPath] = splitUrl(requestUrl);
  const path = ownPath.length > 1 ? ownPath : seenPath;
  // A route takes a final slash that `publicUrl` lacks, and then that is what was signed.
  const slashed = seenPath.endsWith("/") && !path.endsWith("/");
  const paths = path === "/" ? [path, ""] : slashed ? [path, `${path}/`] : [path];
  return new Set(origins(origin).flatMap((start) => paths.map((end) => start + end)));
}

function splitUrl(url: string): [origin: string, path: string] {
  const [, scheme, host, path = ""] = /^(\w+:\/\/)(?:[^/?#]*@)?([^/?#]*)([^?#]*)/.exec(url) ?? [];
  return [`${scheme}${host}`, path];
}
