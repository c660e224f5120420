import { type Context, Hono } from "hono";
import { html } from "hono/html";
import type { MessageChanges, OutboxMessage } from "@messaging/sdk/outbox";
import type { ConsoleContext } from "../context.ts";
import { isNotSent, refuse } from "../errors.ts";
import {
  type Field,
  field,
  type Form,
  type FormError,
  hidden,
  momentIn,
  readForm,
  toFormError,
  zoneField,
} from "../forms.ts";
import { confirmation, type Content, live, page, table } from "../layout.ts";
import { authorOf } from "../replies.ts";
import {
  badge,
  buttonLink,
  doneBy,
  mediaLinks,
  nameAt,
  outcome,
  pathTo,
  person,
  time,
  why,
  wording,
} from "../values.ts";

const ACTION = "/messages/:key/:action{cancel|resend}";

/** One message's page, and what can be done from it. */
export function message(context: ConsoleContext): Hono {
  const { outbox } = context;
  const named = async (c: Context): Promise<OutboxMessage> =>
    await outbox.get(nameAt(c, "key")) ?? refuse(404, "No message has this key.");

  return new Hono()
    .get("/messages/:key", async (c) => {
      const message = await named(c);
      return page(
        c,
        "Message",
        live([
          await card(message, context),
          html`<h2>Timeline</h2>`,
          await timeline(message, context),
        ]),
      );
    })
    .get("/messages/:key/edit", async (c) => {
      const message = await named(c);
      if (message.state !== "pending") {
        refuse(409, `Only a waiting message can be edited, and this one is ${message.state}.`);
      }
      return editPage(c, message);
    })
    .post("/messages/:key/edit", async (c) => {
      const [message, form] = [await named(c), await readForm(c)];
      try {
        const changes = changesIn(form);
        if (Object.keys(changes).length) await outbox.update(message.key, changes);
        return c.redirect(pathTo("messages", message.key), 303);
      } catch (error) {
        return await editPage(
          c,
          message,
          toFormError(c, error, form, message.template ? "from" : "content"),
        );
      }
    })
    .get(ACTION, async (c) => {
      const { key, to, state } = await named(c);
      const back = pathTo("messages", key);
      if (c.req.param("action") === "cancel") {
        return confirmation(c, `This withdraws 1 message to ${to}.`, "Cancel the message", back);
      }
      const risk = state === "unknown"
        ? " The first may have arrived, so they may get it twice."
        : "";
      return confirmation(c, `This sends 1 message to ${to}.${risk}`, "Resend", back);
    })
    .post(ACTION, async (c) => {
      const { key, to, attempts } = await named(c);
      if (c.req.param("action") === "cancel") await outbox.cancel(key);
      // The form has the number of attempts that the page showed, so posting it twice resends only
      // once.
      else if (c.req.query("attempts") === `${attempts.length}`) {
        const resent = await outbox.resend(key).catch((error: unknown) =>
          isNotSent(error) ? undefined : Promise.reject(error)
        );
        if (resent?.limit) {
          refuse(409, "A limit on sending stopped it, so it was not sent. Try later.");
        }
      }
      return c.redirect(
        c.req.query("back") ? pathTo("conversations", to) : pathTo("messages", key),
        303,
      );
    });
}

async function card(
  message: OutboxMessage,
  { readOnly, queries }: ConsoleContext,
): Promise<Content> {
  const { key, state, attempts, sendAt, expiresAt, fault } = message;
  const facts: Record<string, Content> = {
    State: badge(outcome(message)),
    Reason: why(message),
    Fault: fault && `The ${fault}'s`,
    To: person(message.to),
    From: message.from,
    Written: doneBy(authorOf(message)),
    Channel: message.channel,
    Segments: message.segments,
    Queue: message.queue,
    Key: key,
    "Message id": message.messageId,
    Due: sendAt && time(sendAt),
    Expires: expiresAt && time(expiresAt),
  };
  const rows = Object.entries(facts).map(([name, value]) =>
    value && html`
      <dt>${name}</dt>
      <dd>${value}</dd>
    `
  );
  const path = pathTo("messages", key);
  const buttons = !readOnly &&
    (state === "pending"
      ? [buttonLink(`${path}/edit`, "Edit"), buttonLink(`${path}/cancel`, "Cancel")]
      : await queries.canResend(key) &&
        buttonLink(`${path}/resend?attempts=${attempts.length}`, "Resend"));
  return html`
    <div class="card">
      <p>${wording(message)} ${mediaLinks(message)}</p>
      <dl>${rows}</dl>
      <div class="bar">${buttons}</div>
    </div>
  `;
}

async function timeline(message: OutboxMessage, { queries }: ConsoleContext): Promise<Content> {
  const { createdAt, attempts } = message;
  const reports = await queries.reports(message);
  const steps = [
    { at: createdAt, what: "created", detail: undefined },
    ...attempts.map(({ at, state, provider, reason }) => ({
      at,
      what: state === "pending" ? "not sent" : state,
      detail: why({ state, reason }) ?? `Request to ${provider}`,
    })),
    ...reports.map((report) => ({
      at: report.receivedAt,
      what: report.status,
      detail: why({ state: "sent", reason: report.failureReason }) ??
        `Reported as ${report.providerStatus}`,
    })),
  ];
  return table(steps.sort((a, b) => a.at.localeCompare(b.at)), {
    When: ({ at }) => time(at),
    What: ({ what }) => badge(what === "not sent" ? "waiting" : what, what),
    Detail: ({ detail }) => detail,
  });
}

function editPage(
  c: Context,
  message: OutboxMessage,
  formError?: FormError,
): Response | Promise<Response> {
  const { key, content, mediaUrls = [], from, sendAt, expiresAt, template, sensitive } = message;
  const bodyFields: Field[] = [
    {
      name: "content",
      label: sensitive ? "A new text, if any" : "Text",
      type: "lines",
      value: content,
    },
    {
      name: "mediaUrls",
      label: "Media URLs, one on each line",
      type: "lines",
      value: mediaUrls.join("\n"),
    },
  ];
  const fields: Field[] = [
    ...template ? [] : bodyFields,
    { name: "from", label: "From", value: from, isRequired: true },
    {
      name: "sendAt",
      label: "Send at. Empty means now",
      type: "datetime-local",
      value: sendAt?.slice(0, 16),
    },
    {
      name: "expiresAt",
      label: "Expires",
      type: "datetime-local",
      value: expiresAt?.slice(0, 16),
    },
  ];
  // The form remembers what it showed, so that it undoes nothing that was changed meanwhile.
  const shown = Object.fromEntries(
    fields.map((
      { name, value },
    ) => [`was:${name}`, formError ? formError.form[`was:${name}`] : value]),
  );
  const form = html`
    <form method="post" class="card fields">
      ${hidden(shown)} ${fields.map((each) => field(each, formError))}
      ${zoneField(formError?.form.zone)}
      <div class="bar">
        <button class="primary">Save</button>
        <a class="button" href="${pathTo("messages", key)}">Go back</a>
      </div>
    </form>
  `;
  return page(c, `Edit the message to ${message.to}`, form);
}

function changesIn(form: Form): MessageChanges {
  const readers: Record<string, (typed: string) => unknown> = {
    content: (typed) => typed,
    mediaUrls: (typed) => typed.split("\n").map((url) => url.trim()).filter(Boolean),
    from: (typed) => typed.trim(),
    sendAt: () => momentIn(form, "sendAt") ?? null,
    expiresAt: () => momentIn(form, "expiresAt") ?? null,
  };
  const changed = Object.entries(readers).filter(([name]) =>
    form[name] !== undefined && form[name] !== (form[`was:${name}`] ?? "")
  );
  return Object.fromEntries(changed.map(([name, read]) => [name, read(form[name]!)]));
}
