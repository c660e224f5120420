import { type Context, Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { html } from "hono/html";
import { HTTPException } from "hono/http-exception";
import { secureHeaders } from "hono/secure-headers";
import { InboxError } from "@messaging/sdk/inbox";
import { MessagingError, ValidationError } from "@messaging/sdk";
import { log } from "../app/log.ts";
import { type AccessOptions, guard } from "./access.ts";
import { api } from "./api.ts";
import type { Workspace } from "./context.ts";
import { page } from "./layout.ts";
import { broadcasts } from "./pages/broadcasts.ts";
import { conversations } from "./pages/conversations.ts";
import { events } from "./pages/events.ts";
import { messages } from "./pages/messages.ts";
import { optOuts } from "./pages/opt_outs.ts";
import { overview } from "./pages/overview.ts";
import { SCRIPT } from "./script.ts";
import { STYLE } from "./style.ts";

const MAX_BODY_BYTES = 65_536;
const SELF = ["'self'"];
const NONE = ["'none'"];

/** The console's pages and its HTTP API. */
export function createConsole(
  options: Workspace & AccessOptions,
): (request: Request) => Response | Promise<Response> {
  const app = new Hono();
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
  // The sign-in page needs it, and it holds no data.
  app.get("/style.css", (c) => c.body(STYLE, 200, { "content-type": "text/css" }));
  app.use(guard(options), (c, next) => (c.header("cache-control", "no-store"), next()));
  app.use(bodyLimit({
    maxSize: MAX_BODY_BYTES,
    onError(): never {
      throw new HTTPException(413, { message: `The body is over ${MAX_BODY_BYTES} bytes.` });
    },
  }));
  app.get("/script.js", (c) => c.body(SCRIPT, 200, { "content-type": "text/javascript" }));
  app.route("/api", api(options));
  for (const pages of [overview, messages, conversations, events, broadcasts, optOuts]) {
    app.route("/", pages(options));
  }
  app.notFound((c) =>
    refuse(c, new HTTPException(404, { message: "There is nothing at this address." }))
  );
  app.onError((error, c) => refuse(c, toException(error)));
  return (request) => app.fetch(request);
}

function toException(error: Error): HTTPException {
  if (error instanceof HTTPException) return error;
  if (error instanceof ValidationError) return new HTTPException(422, error);
  if (error instanceof MessagingError && !(error instanceof InboxError)) {
    const message = error.outcomeUnknown
      ? error.message
      : `The provider did not take it, so it stays pending: ${error.message}`;
    return new HTTPException(502, { message });
  }
  log("error", "The console failed", error);
  return new HTTPException(500, { message: "That failed. The console's log has the cause." });
}

function refuse(c: Context, { status, message }: HTTPException): Response | Promise<Response> {
  c.status(status);
  if (status === 429) c.header("retry-after", "1");
  if (c.req.path.startsWith("/api/")) return c.json({ message });
  const signIn = html`
    <form class="bar"
      action="/"><label>Token <input name="token" type="password" required></label><button>Sign in</button></form>
  `;
  return page(
    c,
    status === 401 ? "Sign in" : "That did not work",
    html`<p>${message}</p>${status === 401 ? signIn : ""}`,
  );
}
