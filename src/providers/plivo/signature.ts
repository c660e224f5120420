import { toBytes, toText } from "../../core/bytes.ts";
import { requireUrl } from "../../core/validate.ts";
import { requireSecrets, type Secret } from "../../webhooks/signature.ts";
import type { WebhookRequest } from "../../webhooks/source.ts";
import { queryOf } from "../shared/credentials.ts";
import { matchesBase64, type Verify } from "../shared/signatures.ts";

/** A callback has about 20. V3 has to sort them before it knows whether the sender is genuine. */
const MAX_FIELDS = 1_000;

/** Options for `plivoWebhooks`. */
export interface PlivoWebhooksOptions {
  /** The Auth Token of the account or of its main account, or a list of them. */
  secret: Secret;
  /**
   * The URL that Plivo calls, exactly as you gave it to Plivo. It is part of what is signed, so set
   * it behind a proxy or tunnel. With no path, the request's own is used. The query is always the
   * request's.
   * @default the URL as this server sees it
   */
  publicUrl?: string;
  /**
   * Refuses requests that have only a V2 signature. V2 does not cover the body, so one captured
   * request lets anybody post anything. Turn it on if your callbacks carry V3; Plivo promises only
   * V2 for SMS.
   * @default false
   */
  v3Only?: boolean;
}

/** The version that decides. Falling back from V3 would let a forger pick the weaker one. */
export function signatureVersion(headers: Headers): "v2" | "v3" {
  const v3 = ["v3", "ma-v3", "v3-nonce"].some((name) => headers.has(`x-plivo-signature-${name}`));
  return v3 ? "v3" : "v2";
}

/** A callback's decoded fields, from its form or, for a GET, from its query. */
export function callbackFields({ method, url, body }: WebhookRequest): Array<[string, string]> {
  return sortedPairs(method === "GET" ? queryOf(url) : new URLSearchParams(toText(body)));
}

/** Checks a V2 or V3 signature, made with the account's token or the main account's. */
export function plivoSignature({ secret, publicUrl, v3Only }: PlivoWebhooksOptions): Verify {
  const secrets = requireSecrets(secret);
  if (publicUrl !== undefined) requireUrl("publicUrl", publicUrl);

  return async (request, refuse) => {
    const version = signatureVersion(request.headers);
    if (v3Only && version !== "v3") {
      return refuse("there is no V3 signature, and only V3 is allowed");
    }
    const header = (name: string): string => request.headers.get(`x-plivo-signature-${name}`) ?? "";
    const nonce = header(`${version}-nonce`);
    if (!nonce) {
      return refuse(`there is no X-Plivo-Signature-${version.toUpperCase()}-Nonce header`);
    }
    // With these, the rest of a signed URL or form could be passed off as part of the nonce.
    if (/[/?.]/.test(nonce)) return refuse("the nonce is malformed");
    if (toText(request.body).split("&", MAX_FIELDS + 1).length > MAX_FIELDS) {
      return refuse(`the form has over ${MAX_FIELDS} fields`);
    }

    const signatures = `${header(version)},${header(`ma-${version}`)}`.split(",")
      .map((signature) => signature.trim());
    const rest = version === "v3" ? `${signedFields(request)}.${nonce}` : nonce;
    for (const base of baseUrls(request.url, publicUrl)) {
      if (await matchesBase64(secrets, toBytes(base + rest), [...new Set(signatures)])) return true;
    }
    return refuse("the signature does not match: check the Auth Token, and the public URL");
  };
}

/** What V3 signs between the URL and the nonce. */
function signedFields(request: WebhookRequest): string {
  const query = sortedPairs(queryOf(request.url)).map((pair) => pair.join("=")).join("&");
  const form = request.method === "GET" ? [] : callbackFields(request);
  if (!form.length) return query && `?${query}`;
  return `?${query && `${query}.`}${form.flat().join("")}`;
}

/**
 * The spellings of the URL that Plivo may have signed. `URL` would drop a written default port and
 * add a path to a bare host, so they are built from the text.
 */
function baseUrls(requestUrl: string, publicUrl = requestUrl): Set<string> {
  const [origin, ownPath] = splitUrl(publicUrl);
  const path = ownPath.length > 1 ? ownPath : splitUrl(requestUrl)[1];
  const origins = [origin, origin.replace(/^(https:.*):443$|^(http:.*):80$/, "$1$2")];
  return new Set(origins.flatMap((start) => path === "/" ? [start + path, start] : start + path));
}

function splitUrl(url: string): [origin: string, path: string] {
  const [, scheme, host, path = ""] = /^(\w+:\/\/)(?:[^/?#]*@)?([^/?#]*)([^?#]*)/.exec(url) ?? [];
  return [`${scheme}${host}`, path];
}

/** By name and then by value, comparing character codes. */
function sortedPairs(parameters: URLSearchParams): Array<[string, string]> {
  return [...parameters].sort(([nameA, a], [nameB, b]) =>
    (nameA === nameB ? a < b : nameA < nameB) ? -1 : 1
  );
}
