import { toBytes } from "../../core/bytes.ts";
import { requireUrl } from "../../core/validate.ts";
import { mismatch } from "../../webhooks/hmac.ts";
import { requireSecrets, type Secret } from "../../webhooks/signature.ts";
import type { WebhookRequest } from "../../webhooks/source.ts";
import { queryOf } from "../shared/credentials.ts";
import { matchesBase64, type Verify } from "../shared/signatures.ts";
import {
  baseUrls,
  callbackFields,
  hasTooManyFields,
  MAX_FIELDS,
  sortedPairs,
} from "../shared/signed_url.ts";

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
    if (hasTooManyFields(request.body)) return refuse(`the form has over ${MAX_FIELDS} fields`);

    const signatures = `${header(version)},${header(`ma-${version}`)}`.split(",")
      .map((signature) => signature.trim());
    const rest = version === "v3" ? `${signedFields(request)}.${nonce}` : nonce;
    for (const base of baseUrls(request.url, publicUrl, portSpellings)) {
      if (await matchesBase64(secrets, toBytes(base + rest), [...new Set(signatures)])) return true;
    }
    return refuse(mismatch(secrets, "check the Auth Token, and the public URL"));
  };
}

/** What V3 signs between the URL and the nonce. */
export function signedFields(request: WebhookRequest): string {
  const query = sortedPairs(queryOf(request.url)).map((pair) => pair.join("=")).join("&");
  const form = request.method === "GET" ? [] : callbackFields(request);
  if (!form.length) return query && `?${query}`;
  return `?${query && `${query}.`}${form.flat().join("")}`;
}

/** Whether Plivo signs a default port that was written is not known. */
function portSpellings(origin: string): string[] {
  return [origin, origin.replace(/^(https:.*):443$|^(http:.*):80$/, "$1$2")];
}
