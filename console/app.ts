import { type Context, Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { html } from "hono/html";
import { secureHeaders } from "hono/secure-headers";
import { getPath } from "hono/utils/url";
import { ConsoleQueries } from "#console-queries";
import {
  type AccessOptions,
  basePathOf,
  guard,
  hasPlainHost,
  isApiPath,
  withoutBase,
} from "./access.ts";
import { api } from "./api/mod.ts";
import type { ConsoleContext } from "./context.ts";
import { ERROR_CODES, explain, type Problem, refuse } from "./errors.ts";
import { page } from "./layout.ts";
import { broadcasts } from "./pages/broadcasts.ts";
import { conversation } from "./pages/conversation.ts";
import { events } from "./pages/events.ts";
import { message } from "./pages/message.ts";
import { messages } from "./pages/messages.ts";
import { optOuts } from "./pages/opt_outs.ts";
import { overview } from "./pages/overview.ts";
import { people } from "./pages/people.ts";
import { identifyAndLog } from "./users.ts";
import { folded } from "./values.ts";

const MAX_BODY_BYTES = 65_536;
const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"];
const PAGES = [overview, people, conversation, messages, message, events, broadcasts, optOuts];
const SELF = ["'self'"];
const NONE = ["'none'"];

type ConsoleOptions = Omit<ConsoleContext, "queries"> & AccessOptions;

/** The console's pages and its HTTP API. */
export function createConsole(
  options: ConsoleOptions,
): (request: Request) => Response | Promise<Response> {
  const app = createApp(options);
  return (request) =>
    hasPlainHost(request)
      ? app.fetch(request)
      : Response.json({ code: ERROR_CODES[400], message: "The Host header is malformed." }, {
        status: 400,
      });
}

/** The routes, behind their guard. */
export function createApp(options: ConsoleOptions): Hono {
  const base = basePathOf(options.publicUrl);
  const context = { ...options, queries: new ConsoleQueries(options.outbox) };
  // The router's wildcards stop at a line break, so that stays escaped until a parameter is read.
  const pathOf = (request: Request): string =>
    getPath(request).replace(/[\n\r\u2028\u2029]/g, encodeURIComponent);
  const app = new Hono({ getPath: (request) => withoutBase(pathOf(request), decodeURI(base)) });
  app.use(secureHeaders({
    // With "no-referrer", browsers would hide the Origin of the console's own forms.
    referrerPolicy: "same-origin",
    strictTransportSecurity: false,
    contentSecurityPolicy: {
      defaultSrc: NONE,
      baseUri: NONE,
      frameAncestors: NONE,
      scriptSrc: SELF,
      styleSrc: SELF,
      connectSrc: SELF,
      formAction: SELF,
    },
  }));
  app.use(async (c, next) => {
    await next();
    if (base) c.res = await underBase(c.res, base);
  });
  // The sign-in page needs it, and it holds no data.
  app.get("/style.css", staticFile("style.css", "text/css"));
  app.use(guard(options));
  app.use(identifyAndLog(options.userHeader));
  app.use((c, next) => {
    c.header("cache-control", "no-store");
    return next();
  });
  app.use(
    bodyLimit({
      maxSize: MAX_BODY_BYTES,
      onError: () => refuse(413, `The body is over ${MAX_BODY_BYTES} bytes.`),
    }),
  );
  app.get("/script.js", staticFile("script.js", "text/javascript"));
  app.route("/api", api(context));
  for (const pages of PAGES) app.route("/", pages(context));
  app.notFound((c) => {
    const allowed = METHODS.filter((method) =>
      app.router.match(method, c.req.path)[0].some(([[, route]]) => route.method === method)
    );
    if (!allowed.length) {
      return showError(c, { status: 404, message: "There is nothing at this address." });
    }
    c.header("allow", allowed.join(", "));
    return showError(c, { status: 405, message: `This address takes only ${allowed.join(", ")}.` });
  });
  return app.onError(async (error, c) => showError(c, await explain(error, options.inbox)));
}

function staticFile(name: string, type: string): (c: Context) => Response {
  const text = Deno.readTextFileSync(new URL(`./static/${name}`, import.meta.url));
  return (c) => c.body(text, 200, { "content-type": `${type}; charset=utf-8` });
}

/**
 * Adds the base path to a response's links, which pages write from the root. Quotes in people's
 * texts are escaped, so the pattern can match only our own links.
 */
async function underBase(response: Response, base: string): Promise<Response> {
  const location = response.headers.get("location");
  if (location) response.headers.set("location", base + location);
  if (!response.headers.get("content-type")?.startsWith("text/html")) return response;
  const markup = await response.text();
  return new Response(
    markup.replace(/(?<=\s(href|src|action|formaction)=")\//g, () => `${base}/`),
    response,
  );
}

function showError(
  c: Context,
  { status, message, code = ERROR_CODES[status], detail }: Problem,
): Response | Promise<Response> {
  c.status(status);
  if (status === 429) c.header("retry-after", "1");
  if (isApiPath(c.req.path)) return c.json({ code, message });
  if (status !== 401) {
    const card = html`<div class="card"><p id="problem">${message}</p>${
      folded("Details", detail)
    }</div>`;
    return page(c, "That did not work", card);
  }
  return page(
    c,
    "Sign in",
    html`
      <p>${message}</p>
      <form class="bar" action="/">
        <label>Token <input name="token" type="password" required></label>
        <button>Sign in</button>
      </form>
    `,
  );
}
