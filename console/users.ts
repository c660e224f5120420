// Who makes a request, and the log of what they change.

import type { MiddlewareHandler } from "hono";
import { routePath } from "hono/route";
import { log } from "../app/log.ts";

const MAX_NAME_LENGTH = 200;

declare module "hono" {
  interface ContextVariableMap {
    /** The name that the proxy gave, if any. */
    user: string | undefined;
  }
}

/**
 * Sets `c.get("user")` from the proxy's header, and logs each change. Anybody can send that header,
 * so this must come after the check of the token.
 */
export function identifyAndLog(header: string | undefined): MiddlewareHandler {
  return async (c, next) => {
    const user = nameIn(header && c.req.header(header));
    c.set("user", user);
    await next();
    // Counting the segments of a draft is a POST only because the draft may be long.
    if (["GET", "HEAD"].includes(c.req.method) || c.req.path === "/segments") return;
    // The route's pattern is logged, since its path has numbers and keys in it.
    const route = routePath(c).replace(/\{.*?\}/g, "").replace(":action", c.req.param("action")!);
    const who = user === undefined ? "an unnamed user" : JSON.stringify(user);
    log("info", `${c.req.method} ${route} by ${who}: ${c.res.status}`);
  };
}

/** A header's bytes are read as Latin-1, but proxies write a name in UTF-8. */
function nameIn(value = ""): string | undefined {
  const decoded = new TextDecoder().decode(Uint8Array.from(value, (char) => char.charCodeAt(0)));
  return (decoded.includes("\ufffd") ? value : decoded).trim().slice(0, MAX_NAME_LENGTH) ||
    undefined;
}
