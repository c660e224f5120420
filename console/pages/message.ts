import { type Context, Hono } from "hono";
import { html } from "hono/html";
import type { MessageChanges, Outbox, OutboxMessage } from "@messaging/sdk/outbox";
import type { ConsoleContext } from "../context.ts";
import { isNotSent, refuse } from "../errors.ts";
import {
  type Field,
  field,
  type Form,
  type FormError,
  hidden,
  readForm,
  toFormError,
} from "../forms.ts";
import { confirmation, type Content, type Html, live, page, table } from "../layout.ts";
import { badge, mediaLinks, outcome, pathTo, person, text, time, wording } from "../values.ts";

const ACTION = "/messages/:key/:action{cancel|resend}";

/** One message's page, and what can be done from it. */
export function message(context: ConsoleContext): Hono {
  const { outbox } = context;
  const named = async (c: Context): Promise<OutboxMessage> =>
    await outbox.get(c.req.param("key")!) ?? refuse(404, "No message has this key.");

  return new Hono()
    .get("/messages/:key", async (c) => {
      const message = await named(c);
      return page(
        c,
        "Message",
        live([card(message, context), html`<h2>Timeline</h2>`, await timeline(outbox, message)]),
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
        await outbox.resend(key).catch((error: unknown) =>
          isNotSent(error) || Promise.reject(error)
        );
      }
      return c.redirect(
        c.req.query("back") ? pathTo("conversations", to) : pathTo("messages", key),
        303,
      );
    });
}

function card(message: OutboxMessage, { readOnly, provider }: ConsoleContext): Html {
  const { key, state, delivery, attempts, sendAt, expiresAt, fault, sensitive } = message;
  const facts: Record<string, Content> = {
    Outcome: outcome(message),
    Reason: message.reason,
    Fault: fault && `The ${fault}'s`,
    To: person(message.to),
    From: message.from,
    Channel: message.channel,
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
  const button = (action: string, label: string): Html =>
    html`<a class="button" href="${pathTo("messages", key)}/${action}">${label}</a>`;
  const hasFailed = state === "failed" || state === "unknown" ||
    state === "sent" && delivery === "failed";
  const buttons = !readOnly && [
    state === "pending" && [button("edit", "Edit"), button("cancel", "Cancel")],
    provider && hasFailed && !sensitive && button(`resend?attempts=${attempts.length}`, "Resend"),
  ];
  return html`
    <div class="card">
      <p>${wording(message)} ${mediaLinks(message)}</p>
      <dl>${rows}</dl>
      <div class="bar">${buttons}</div>
    </div>
  `;
}

async function timeline(outbox: Outbox, message: OutboxMessage): Promise<Html> {
  const { createdAt, attempts } = message;
  const reports = await outbox.browse.reports(message);
  const steps = [
    { at: createdAt, what: "created", detail: undefined },
    ...attempts.map(({ at, state, provider, reason }) => ({
      at,
      what: state === "pending" ? "not sent" : state,
      detail: reason ?? `Request to ${provider}`,
    })),
    ...reports.map((report) => ({
      at: report.receivedAt,
      what: report.status,
      detail: report.failureReason ?? `Reported as ${report.providerStatus}`,
    })),
  ];
  return table(steps.sort((a, b) => a.at.localeCompare(b.at)), {
    When: ({ at }) => time(at),
    What: ({ what }) => badge(what === "not sent" ? "waiting" : what, what),
    Detail: ({ detail }) => detail && text(detail),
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
      label: "Send at, in UTC. Empty means now",
      type: "datetime-local",
      value: sendAt?.slice(0, 16),
    },
    {
      name: "expiresAt",
      label: "Expires, in UTC",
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
    sendAt: (typed) => typed ? `${typed}Z` : null,
    expiresAt: (typed) => typed ? `${typed}Z` : null,
  };
  const changed = Object.entries(readers).filter(([name]) =>
    form[name] !== undefined && form[name] !== (form[`was:${name}`] ?? "")
  );
  return Object.fromEntries(changed.map(([name, read]) => [name, read(form[name]!)]));
}
