import { type Context, Hono } from "hono";
import { html } from "hono/html";
import type { ConversationEntry } from "@messaging/sdk/outbox";
import { countSegments } from "@messaging/sdk/sms";
import { after, type ConsoleContext, cursorOf, firstOf } from "../context.ts";
import { refuse } from "../errors.ts";
import { field, type FormError, hidden, postButton, readForm, toFormError } from "../forms.ts";
import {
  bar,
  type Content,
  emptyCard,
  type Html,
  live,
  nextLink,
  notice,
  page,
} from "../layout.ts";
import { readQuery } from "../query.ts";
import { authorOf, formId, Replies } from "../replies.ts";
import {
  badge,
  buttonLink,
  counted,
  doneBy,
  link,
  mediaLinks,
  nameAt,
  outcome,
  pathTo,
  time,
  traits,
  why,
  wording,
} from "../values.ts";
import { doneButton } from "./people.ts";

/** One person's messages, and the box to reply in. */
export function conversation(context: ConsoleContext): Hono {
  const { inbox, outbox, queries, readOnly, provider } = context;
  const replies = new Replies(outbox, provider);

  async function show(c: Context, address: string, formError?: FormError): Promise<Response> {
    const { cursor, repeated } = readQuery(c, "cursor", "repeated");
    const { items, more } = await firstOf(after(outbox.conversation(address), cursor, cursorOf));
    const optedOut = await inbox.optOuts.get(address);
    const { items: [waiting] } = await queries.waiting({ address, limit: 1 });
    const retriable = new Set<string>();
    for (const entry of items) {
      const hasBeenTried = entry.direction === "out" && entry.state === "pending" && entry.reason;
      if (hasBeenTried && await queries.canResend(entry.key)) retriable.add(entry.key);
    }
    const path = pathTo("conversations", address);
    const id = formId(address, items);
    const earlier = items.find(({ key }) => key === repeated);
    const optOutLink = link(pathTo("opt-outs", address), "opted out");
    const cannotSend =
      html`<p class="muted">Set <code>SEND_PROVIDER</code> to reply from here.</p>`;
    return await page(c, address, [
      live(
        bar([
          buttonLink(pathTo("opt-outs", address), "Consent history"),
          buttonLink(`${path}/export.json`, "Export their data"),
          !readOnly && buttonLink(`${path}/forget`, "Forget them"),
          !readOnly && waiting && doneButton(address, waiting.waitingId!),
        ]),
        "above",
      ),
      earlier && repeatNotice(address, earlier, id),
      live(chat(items, readOnly, retriable)),
      !optedOut && !readOnly && (provider ? replyForm(address, id, formError) : cannotSend),
      live([
        optedOut && notice(html`They have ${optOutLink}, so nothing is sent to them.`),
        nextLink(c, more && cursorOf(items.at(-1)!)),
      ], "below"),
    ]);
  }

  return new Hono()
    .get("/conversations/:address", (c) => show(c, nameAt(c, "address")))
    .post("/conversations/:address", async (c) => {
      const to = nameAt(c, "address");
      const form = await readForm(c);
      const {
        id = refuse(400, "The form is incomplete: load the page again."),
        content = "",
        from,
        again,
      } = form;
      try {
        const repeated = await replies.send({
          to,
          id,
          content,
          from: from || undefined,
          again,
          by: c.get("user"),
        });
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

function chat(
  entries: readonly ConversationEntry[],
  readOnly: boolean | undefined,
  retriable: ReadonlySet<string>,
): Html {
  const bubbles = entries.length
    ? entries.map((entry) => bubble(entry, readOnly, retriable.has(entry.key)))
    : emptyCard("Nothing has been sent to this number, or come from it.");
  return html`
    <div class="card chat" role="log" aria-label="Messages, newest first" tabindex="0">
      ${bubbles}
    </div>
  `;
}

function bubble(entry: ConversationEntry, readOnly: boolean | undefined, canRetry: boolean): Html {
  const path = pathTo("messages", entry.key);
  const note: Content = entry.direction === "out"
    ? [link(path, badge(outcome(entry))), " ", doneBy(authorOf(entry)), " ", why(entry)]
    : entry.intent && badge(entry.intent);
  const actions = entry.direction === "out" && entry.state === "pending" && !readOnly && [
    postButton(`${path}/cancel?back=conversation`, "Cancel"),
    " ",
    canRetry &&
    postButton(`${path}/resend?back=conversation&attempts=${entry.attempts.length}`, "Try now"),
  ];
  const facts = traits(entry);
  const details = html`<div class="small">${time(entry.at)} ${facts && `· ${facts}`} ${note}</div>`;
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
