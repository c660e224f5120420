import { createHash, timingSafeEqual } from "node:crypto";
import { isIP } from "node:net";
import { setTimeout } from "node:timers/promises";
import type { MiddlewareHandler } from "hono";
import { getCookie, setCookie } from "hono/cookie";
import { refuse } from "./errors.ts";

const WRONG_TOKEN_DELAY_MS = 1_000;
const REQUESTS_PER_SECOND = 200;
const TOO_MANY = "Too many requests: wait a second.";

/** Who may use the console, and how. */
export interface AccessOptions {
  token: string;
  /** The address that people type, when it has a name other than localhost. */
  publicUrl?: string;
  /** The header in which a proxy that signs people in names the user. */
  userHeader?: string;
  readOnly?: boolean;
}

const digest = (text: string): string => createHash("sha256").update(text).digest("hex");

/**
 * Compares a secret in constant time. It compares digests, so that the time does not reveal the
 * secret's length either.
 */
function matches(given: string, secret: string): boolean {
  const encoder = new TextEncoder();
  return timingSafeEqual(encoder.encode(digest(given)), encoder.encode(digest(secret)));
}

/** Whether a path, as the router sees it, is the API's. */
export function isApiPath(path: string): boolean {
  return /^\/api(\/|$)/.test(path);
}

/** The path under which a proxy shows the console, with no final slash. It is empty at the root. */
export function basePathOf(publicUrl: string | undefined): string {
  return publicUrl === undefined ? "" : new URL(publicUrl).pathname.replace(/\/+$/, "");
}

/**
 * Removes the base path from a request's path. Some proxies pass it on, and others have removed it
 * already.
 */
export function withoutBase(path: string, base: string): string {
  return base && `${path}/`.startsWith(`${base}/`) ? path.slice(base.length) || "/" : path;
}

/** Whether a request names one host, in a form that cannot also change its path. */
export function hasPlainHost({ url, headers }: Request): boolean {
  const host = headers.get("host") ?? URL.parse(url)?.host ?? "";
  const isPlain = /^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i.test(host);
  return isPlain && URL.canParse(url) &&
    new URL(url).hostname === URL.parse(`http://${host}`)?.hostname;
}

/** Refuses every request that lacks the token, comes from another site, or comes too fast. */
export function guard({ token, publicUrl, readOnly }: AccessOptions): MiddlewareHandler {
  const site = publicUrl === undefined ? undefined : new URL(publicUrl);
  // Browsers send a cookie to every port of a host, so it must not be the token itself.
  const session = digest(`session ${token}`);
  const cookieName = `messaging_${digest(session).slice(0, 8)}`;
  const [withinRate, withinGuessRate] = [rateLimiter(REQUESTS_PER_SECOND), rateLimiter(5)];

  return async (c, next) => {
    const url = new URL(c.req.url);
    // In DNS rebinding, another site points its own name at this machine. So only the console's own
    // names are accepted, and IP addresses, which cannot be rebound.
    if (
      !isIP(url.hostname.replace(/^\[|\]$/g, "")) &&
      !["localhost", site?.hostname].includes(url.hostname)
    ) {
      refuse(403, "This host name is not the console's: set CONSOLE_URL.");
    }
    const isApi = isApiPath(c.req.path);
    const reads = c.req.method === "GET" || c.req.method === "HEAD";
    const bearer = /^Bearer +(.+)/i.exec(c.req.header("authorization") ?? "")?.[1];
    const linked = reads && !isApi ? c.req.query("token") : undefined;
    const offered = linked ?? bearer;
    const allowed = offered === undefined
      ? !isApi && matches(getCookie(c, cookieName) ?? "", session)
      : matches(offered, token);
    if (!allowed) {
      // Only wrong tokens wait, so that guessing cannot lock the owner out.
      if (offered !== undefined && !withinGuessRate()) refuse(429, TOO_MANY);
      if (offered !== undefined) await setTimeout(WRONG_TOKEN_DELAY_MS);
      c.header("www-authenticate", "Bearer");
      const message = isApi
        ? "Send the console's token as Authorization: Bearer <token>."
        : "Open the sign-in link that the console printed when it started, or enter its token.";
      refuse(401, message);
    }
    if (!withinRate()) refuse(429, TOO_MANY);
    if (linked !== undefined) {
      // A proxy may rewrite the host, so only the setting can tell that the browser uses TLS.
      const secure = site?.protocol === "https:";
      setCookie(c, cookieName, session, { httpOnly: true, sameSite: "Lax", secure });
      url.searchParams.delete("token");
      return c.redirect(
        withoutBase(url.pathname, basePathOf(publicUrl)).replace(/^\/+/, "/") + url.search,
        303,
      );
    }
    if (!reads) {
      const origin = c.req.header("origin");
      // A browser adds the cookie by itself, and always names its origin, which must be ours. A
      // program names none, and must have sent the token.
      const ours = origin === undefined ? bearer : [url.origin, site?.origin].includes(origin);
      if (!ours) refuse(403, "This request came from another site.");
      if (readOnly) refuse(403, "The console is read-only.");
    }
    await next();
  };
}

/** Makes a function that returns `true` for its first `perSecond` calls in each second. */
function rateLimiter(perSecond: number): () => boolean {
  let [second, used] = [0, 0];
  return () => {
    const now = Math.floor(performance.now() / 1000);
    [second, used] = [now, now === second ? used + 1 : 1];
    return used <= perSecond;
  };
}
