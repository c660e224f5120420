import { type Context, Hono } from "hono";
import { html } from "hono/html";
import type { ConversationEntry } from "@messaging/sdk/outbox";
import { countSegments } from "@messaging/sdk/sms";
import { counted } from "../../app/text.ts";
import { after, type ConsoleContext, cursorOf, firstOf } from "../context.ts";
import { refuse } from "../errors.ts";
import { field, type FormError, hidden, postButton, readForm, toFormError } from "../forms.ts";
import { type Content, emptyCard, type Html, live, nextLink, notice, page } from "../layout.ts";
import { readQuery } from "../query.ts";
import { formId, Replies } from "../replies.ts";
import {
  badge,
  link,
  mediaLinks,
  outcome,
  pathTo,
  small,
  text,
  time,
  traits,
  wording,
} from "../values.ts";

/** One person's messages, and the box to reply in. */
export function conversation(context: ConsoleContext): Hono {
  const { inbox, outbox, readOnly, provider } = context;
  const replies = new Replies(outbox, provider);

  async function show(c: Context, address: string, formError?: FormError): Promise<Response> {
    const { cursor, repeated } = readQuery(c, "cursor", "repeated");
    const { items, more } = await firstOf(after(outbox.conversation(address), cursor));
    const optedOut = await inbox.optOuts.get(address);
    const id = formId(address, items);
    const earlier = items.find(({ key }) => key === repeated);
    const optOutLink = link(pathTo("opt-outs", address), "opted out");
    const cannotSend =
      html`<p class="muted">Set <code>SEND_PROVIDER</code> to reply from here.</p>`;
    return await page(c, address, [
      earlier && repeatNotice(address, earlier, id),
      live(chat(items, context)),
      !optedOut && !readOnly && (provider ? replyForm(address, id, formError) : cannotSend),
      live([
        optedOut && notice(html`They have ${optOutLink}, so nothing is sent to them.`),
        nextLink(c, more && cursorOf(items.at(-1)!)),
      ], "below"),
    ]);
  }

  return new Hono()
    .get("/conversations/:address", (c) => show(c, c.req.param("address")))
    .post("/conversations/:address", async (c) => {
      const to = c.req.param("address");
      const form = await readForm(c);
      const {
        id = refuse(400, "The form is incomplete: load the page again."),
        content = "",
        from,
        again,
      } = form;
      try {
        const repeated = await replies.send({ to, id, content, from: from || undefined, again });
        const query = repeated ? `?${new URLSearchParams({ repeated })}` : "";
        return c.redirect(pathTo("conversations", to) + query, 303);
      } catch (error) {
        return await show(c, to, { ...toFormError(c, error, form, "content"), field: "content" });
      }
    })
    .post("/segments", async (c) => {
      const { segments, units, encoding } = countSegments(await c.req.text());
      return c.text(`${counted(units, "character")}, ${counted(segments, "segment")}, ${encoding}`);
    });
}

function chat(entries: readonly ConversationEntry[], context: ConsoleContext): Html {
  const bubbles = entries.length
    ? entries.map((entry) => bubble(entry, context))
    : emptyCard("Nothing has been sent to this number, or come from it.");
  return html`
    <div class="card chat" role="log" aria-label="Messages, newest first" tabindex="0">
      ${bubbles}
    </div>
  `;
}

function bubble(entry: ConversationEntry, { readOnly, provider }: ConsoleContext): Html {
  const path = pathTo("messages", entry.key);
  const note: Content = entry.direction === "out"
    ? [link(path, outcome(entry)), " ", text(entry.reason)]
    : entry.intent && badge(entry.intent);
  const actions = entry.direction === "out" && entry.state === "pending" && !readOnly && [
    postButton(`${path}/cancel?back=conversation`, "Cancel"),
    " ",
    provider && entry.reason &&
    postButton(`${path}/resend?back=conversation&attempts=${entry.attempts.length}`, "Try now"),
  ];
  const details = small([time(entry.at), " ", traits(entry), " ", note]);
  return html`
    <article class="${entry.direction}" data-key="${cursorOf(entry)}">
      ${wording(entry)} ${mediaLinks(entry)} ${details} ${actions}
    </article>
  `;
}

function replyForm(address: string, id: string, formError: FormError | undefined): Html {
  const box = field(
    { name: "content", label: "Reply", type: "lines", isRequired: true },
    formError,
  );
  return html`
    <form method="post" class="card" action="${pathTo("conversations", address)}">
      ${hidden({ id })} ${box}
      <div class="bar spread">
        <output class="muted"></output>
        <button class="primary">Send 1 message</button>
      </div>
    </form>
  `;
}

function repeatNotice(address: string, earlier: ConversationEntry, id: string): Html {
  const isWaiting = earlier.direction === "out" && earlier.state === "pending";
  const values = { id, content: earlier.content, again: earlier.key };
  return notice(
    "This text is in the conversation already, so it was not sent a second time.",
    !isWaiting && postButton(pathTo("conversations", address), "Send it again anyway", values),
  );
}
