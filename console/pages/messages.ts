import { type Context, Hono } from "hono";
import { html } from "hono/html";
import { HTTPException } from "hono/http-exception";
import { getCountries, getCountryCallingCode } from "libphonenumber-js/max";
import type { MessageFilter, Outbox, OutboxMessage } from "@messaging/sdk/outbox";
import { toE164 } from "@messaging/sdk/sms";
import { firstOf, type Workspace } from "../context.ts";
import {
  badge,
  confirmation,
  live,
  nextLink,
  outcome,
  page,
  pathTo,
  person,
  select,
  table,
  text,
  time,
} from "../layout.ts";
import { DELIVERIES, STATES } from "../openapi.ts";

const CALLING_CODES = [...new Set(getCountries().map((country) => getCountryCallingCode(country)))];

/** The pages under `/messages`. */
export function messages({ inbox, outbox, readOnly, provider }: Workspace): Hono {
  async function named(c: Context): Promise<OutboxMessage> {
    const message = await outbox.get(c.req.param("key")!);
    if (!message) throw new HTTPException(404, { message: "No message has this key." });
    return message;
  }

  return new Hono()
    .get("/messages", async (c) => {
      const { q = "", state, delivery, broadcast, cursor } = c.req.query();
      const given = Object.entries({ state, delivery, broadcast, before: cursor }).filter((
        [, value],
      ) => value);
      const { items, more } = await firstOf(search(outbox, q.trim(), Object.fromEntries(given)));
      return page(c, "Messages", [
        html`<form class="bar" role="search">
          <label class="grow">Number, key or message id <input type="search" name="q" value="${q}"></label>
          ${select(c, "State", STATES)} ${select(c, "Delivery", [...DELIVERIES, "none"])}
          ${broadcast && html`<input type="hidden" name="broadcast" value="${broadcast}">`}
          <button class="primary">Search</button>
        </form>`,
        live([
          table(
            items,
            {
              Created: (row) => time(row.createdAt),
              To: (row) => person(row.to),
              Text: (row) =>
                html`<a href="${pathTo("messages", row.key)}">${
                  text(row.content || "(no text kept)")
                }</a>`,
              Outcome: (
                row,
              ) => [outcome(row), row.reason && html`<small>${text(row.reason)}</small>`],
            },
            q || given.length
              ? "Nothing matches. Try the whole number, or fewer filters."
              : html`No messages yet. Send one with <code>messaging send</code>.`,
          ),
          nextLink(c, more && items.at(-1)!.key),
        ]),
      ]);
    })
    .get("/messages/:key", async (c) => {
      const message = await named(c);
      const { key, state, delivery, attempts, messageId } = message;
      const statuses = messageId ? await inbox.status(messageId) : [];
      // A batch shares one id, and providers differ on the +.
      const own = statuses.filter(({ provider, to }) =>
        provider === message.provider &&
        (!to || to.replace("+", "") === message.to.replace("+", ""))
      );
      const steps = [
        { at: message.createdAt, what: "created", detail: undefined },
        ...attempts.map(({ at, state, provider, reason }) => ({
          at,
          what: state,
          detail: reason ?? `Request to ${provider}`,
        })),
        ...own.flatMap(({ history }) => history).map((
          { receivedAt, status, failureReason, providerStatus },
        ) => ({
          at: receivedAt,
          what: status,
          detail: failureReason ?? `Reported as ${providerStatus}`,
        })),
      ].sort((a, b) => a.at.localeCompare(b.at));
      const facts = {
        Outcome: outcome(message),
        Reason: message.reason,
        To: person(message.to),
        From: message.from,
        Channel: message.channel,
        Media: message.mediaUrls?.join(" "),
        Fault: message.fault && `The ${message.fault}'s`,
        Key: key,
        "Message id": messageId,
        Due: message.sendAt && time(message.sendAt),
      };
      const path = pathTo("messages", key);
      const failed = state === "failed" || state === "unknown" ||
        state === "sent" && delivery === "failed";
      return page(
        c,
        "Message",
        live(html`
          <div class="card">
            <p>${text(message.content)}</p>
            <dl>${Object.entries(facts).map(([name, value]) =>
              value && html`
                <dt>${name}</dt>
                <dd>${value}</dd>
              `
            )}</dl>
            ${!readOnly && state === "pending" &&
              html`<a class="button" href="${path}/cancel">Cancel</a>`}
            ${!readOnly && provider && failed &&
              html`<a class="button" href="${path}/resend?attempts=${attempts.length}">Resend</a>`}
          </div>
          <h2>Timeline</h2>
          ${table(steps, {
            When: ({ at }) => time(at),
            What: ({ what }) => badge(what),
            Detail: ({ detail }) => detail && text(detail),
          }, "")}
        `),
      );
    })
    .get("/messages/:key/:action{cancel|resend}", async (c) => {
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
    .post("/messages/:key/:action{cancel|resend}", async (c) => {
      const { key, attempts } = await named(c);
      if (c.req.param("action") === "cancel") await outbox.cancel(key);
      // A form that is sent again finds one attempt more than it was made for.
      else if (c.req.query("attempts") === `${attempts.length}`) await outbox.resend(key);
      return c.redirect(pathTo("messages", key), 303);
    });
}

/** The messages with `query` as their key, their id or their number. */
async function* search(
  outbox: Outbox,
  query: string,
  filter: MessageFilter,
): AsyncGenerator<OutboxMessage> {
  if (!query) return yield* outbox.list(filter);
  const keyed = await outbox.get(query);
  if (keyed) return yield keyed;
  yield* outbox.list({ ...filter, messageId: query });
  const digits = query.normalize("NFKC").replace("(0)", "").replace(/[\s\p{Cf}\p{Pd}()./]/gu, "")
    .replace(/^00/, "+");
  if (!/^\+?\d{6,15}$/.test(digits)) return;
  // A number as people say it has no country, so each is tried.
  const national = new Set([digits, digits.replace(/^0/, "")]);
  const numbers = digits.startsWith("+") ? [digits] : [
    `+${digits}`,
    ...CALLING_CODES.flatMap((code) => [...national].map((rest) => `+${code}${rest}`)),
  ];
  for (const to of numbers.filter(isNumber)) yield* outbox.list({ ...filter, to });
}

function isNumber(text: string): boolean {
  try {
    return Boolean(toE164(text));
  } catch {
    return false;
  }
}
