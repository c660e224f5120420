import { Hono } from "hono";
import { html } from "hono/html";
import { HTTPException } from "hono/http-exception";
import type { ConversationEntry } from "@messaging/sdk/outbox";
import { countSegments } from "@messaging/sdk/sms";
import { counted } from "../../app/text.ts";
import { after, cursorOf } from "../api.ts";
import { firstOf, type Workspace } from "../context.ts";
import { badge, type Html, live, nextLink, outcome, page, pathTo, text, time } from "../layout.ts";

/** The pages under `/conversations`. */
export function conversations({ inbox, outbox, readOnly, provider }: Workspace): Hono {
  return new Hono()
    .get("/conversations/:address", async (c) => {
      const address = c.req.param("address");
      const { items, more } = await firstOf(
        after(outbox.conversation(address), c.req.query("cursor")),
      );
      const optedOut = (await inbox.optOuts.history(address)).find(({ ignored }) =>
        !ignored
      )?.optedOut ||
        // A short code or a sender's name is no address that `has` takes.
        await inbox.optOuts.has(address).catch(() => false);
      // A reply comes from the number that they know, on the channel that they last used.
      const last = items.find((entry) => entry.provider === provider);
      const form = html`
        <form method="post" class="card">
          <input type="hidden" name="id" value="${crypto.randomUUID()}">
          <input type="hidden" name="from" value="${last?.direction === "in"
            ? last.to
            : last?.from}">
          <input type="hidden" name="channel" value="${last?.channel === "whatsapp"
            ? last.channel
            : ""}">
          <label>Reply <textarea name="content" rows="3" required></textarea></label>
          <div
            class="bar spread"><output class="muted"></output><button class="primary">Send 1 message</button></div>
        </form>
      `;
      return page(c, address, [
        live([
          nextLink(c, more && cursorOf(items.at(-1)!)),
          items.length
            ? html`<div class="card chat" role="log" aria-label="Messages, newest first" tabindex="0">${
              items.map(bubble)
            }</div>`
            : html`<p class="card muted">Nothing has been sent to this number, or come from it.</p>`,
          optedOut &&
          html`<p class="card">They have <a href="${
            pathTo("opt-outs", address)
          }">opted out</a>, so nothing is sent to them.</p>`,
        ]),
        !optedOut && !readOnly && (provider
          ? form
          : html`<p class="muted">Set <code>SEND_PROVIDER</code> to reply from here.</p>`),
      ]);
    })
    .post("/conversations/:address", async (c) => {
      const to = c.req.param("address");
      const form = new URLSearchParams(await c.req.text());
      const id = form.get("id");
      if (!id) {
        throw new HTTPException(400, { message: "The form is incomplete: load the page again." });
      }
      // Browsers send a line break as two characters.
      const content = form.get("content")?.replaceAll("\r\n", "\n");
      const channel = form.get("channel") === "whatsapp" ? "whatsapp" : undefined;
      await outbox.send({
        key: `console:${id}`,
        to,
        content,
        channel,
        from: form.get("from") || undefined,
      });
      return c.redirect(pathTo("conversations", to), 303);
    })
    .post("/segments", async (c) => {
      const { segments, units, encoding } = countSegments(await c.req.text());
      return c.text(`${counted(units, "character")}, ${counted(segments, "segment")}, ${encoding}`);
    });
}

function bubble(entry: ConversationEntry): Html {
  const note = entry.direction === "out"
    ? html`<a href="${pathTo("messages", entry.key)}">${outcome(entry)}</a> ${text(entry.reason)}`
    : entry.intent && badge(entry.intent);
  // A sender's media is never loaded, since that would tell its host who is looking.
  const media = (entry.direction === "in" ? entry.media : entry.mediaUrls)?.length;
  return html`<article class="${entry.direction}">
    ${text(entry.content)} ${
    media ? html`<small>${counted(media, "attachment")}, not shown</small>` : ""
  }
    <small>${time(entry.at)} ${note}</small>
  </article>`;
}
