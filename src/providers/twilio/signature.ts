import { sha256Hex, toBytes } from "../../core/bytes.ts";
import { requireUrl } from "../../core/validate.ts";
import { type Hash, mismatch } from "../../webhooks/hmac.ts";
import { requireSecrets, type Secret } from "../../webhooks/signature.ts";
import { queryOf } from "../shared/credentials.ts";
import { matchesBase64, type Verify } from "../shared/signatures.ts";
import { baseUrls, callbackFields, hasTooManyFields, MAX_FIELDS } from "../shared/signed_url.ts";

const HASHES = new Map<string, Hash>([["HMAC_SHA1", "SHA-1"], ["HMAC_SHA256", "SHA-256"]]);

/** Options for `twilioWebhooks`. */
export interface TwilioWebhooksOptions {
  /**
   * The account's primary Auth Token, or a list with those of subaccounts. An API key signs
   * nothing.
   */
  secret: Secret;
  /**
   * The secret of a webhook shared key, for requests whose settings header names one.
   * @default secret
   */
  sharedKey?: Secret;
  /**
   * The URL that Twilio calls. It is part of what is signed, so set it behind a proxy or tunnel.
   * With no path, the request's own is used. The query is always the request's.
   * @default the URL as this server sees it
   */
  publicUrl?: string;
  /** Your account's SID. With it, a refusal says when a request names another account. */
  accountSid?: string;
}

/** What Twilio signs after the URL: the sorted fields, of which identical ones count once. */
export function signedFields(fields: ReadonlyArray<[string, string]>): string {
  return fields.filter(([name, value], index) => {
    const before = fields[index - 1];
    return before?.[0] !== name || before[1] !== value;
  }).flat().join("");
}

/** Checks a signature over the URL and the form, or over a URL that holds the body's hash. */
export function twilioSignature(
  { secret, sharedKey = secret, publicUrl, accountSid }: TwilioWebhooksOptions,
): Verify {
  const [tokens, sharedKeys] = [requireSecrets(secret), requireSecrets(sharedKey)];
  if (publicUrl !== undefined) requireUrl("publicUrl", publicUrl);

  return async (request, refuse) => {
    const { method, url, headers, body } = request;
    const signature = headers.get("x-twilio-signature");
    if (!signature) return refuse("there is no X-Twilio-Signature header");
    const settings = headers.get("x-twilio-webhooks-signature-settings");
    const algorithm = /algorithm=([^,]+)/i.exec(settings ?? "")?.[1] ?? "HMAC_SHA1";
    const hash = HASHES.get(algorithm.trim().toUpperCase());
    if (!hash) return refuse("the algorithm is neither HMAC_SHA1 nor HMAC_SHA256");

    const bodyHash = queryOf(url).get("bodySHA256");
    if (bodyHash !== null && bodyHash !== await sha256Hex(body)) {
      return refuse("the body does not match bodySHA256");
    }
    const hasForm = bodyHash === null && method !== "GET";
    if (hasForm && hasTooManyFields(body)) return refuse(`the form has over ${MAX_FIELDS} fields`);
    const fields = hasForm ? signedFields(callbackFields(request)) : "";
    const keys = settings === null ? tokens : sharedKeys;
    for (const base of baseUrls(url, publicUrl, portSpellings)) {
      for (const query of querySpellings(url)) {
        if (await matchesBase64(keys, toBytes(base + query + fields), [signature], hash)) {
          return true;
        }
      }
    }
    const form = new Map(hasForm || method === "GET" ? callbackFields(request) : []);
    return refuse(mismatch(keys, adviceFor(form.get("AccountSid") ?? "", accountSid)));
  };
}

/** A subaccount signs with its own token, so it helps to say which account a request names. */
function adviceFor(named: string, ours: string | undefined): string {
  if (!/^AC\w{1,40}$/.test(named) || named === ours) {
    return "check the Auth Token, and the public URL";
  }
  return `it names ${ours ? "another" : "the"} account, ${named}: ` +
    "check that its Auth Token is among ours, and the public URL";
}

/** Twilio keeps a written port for some products, and drops it for others. */
function portSpellings(origin: string): string[] {
  const bare = origin.replace(/:\d+$/, "");
  return [
    origin,
    bare,
    ...origin === bare ? [`${bare}:${bare.startsWith("https") ? 443 : 80}`] : [],
  ];
}

/** As received, and as it may have been before a `Request` turned a bare `'` into `%27`. */
function querySpellings(url: string): Set<string> {
  const query = queryOf(url);
  const pairs = [...new Set(query.keys())].flatMap((name) =>
    query.getAll(name).map((value) => [name, value].map(encodeURIComponent).join("="))
  );
  const received = /\?[^#]*/.exec(url)?.[0] ?? "";
  return new Set([
    received,
    received.replaceAll("%27", "'"),
    pairs.length ? `?${pairs.join("&")}` : "",
  ]);
}
