// The parts that pages share. `html` escapes every value, so people's texts stay text.

import type { Context } from "hono";
import { html } from "hono/html";
import type { OutboxMessage } from "@messaging/sdk/outbox";

/** Markup that is safe to send. */
export type Html = ReturnType<typeof html>;
type Content = Html | string | number | false | undefined | Content[];

const SECTIONS = {
  "/": "Overview",
  "/messages": "Messages",
  "/events": "Events",
  "/broadcasts": "Broadcasts",
  "/opt-outs": "Opt-outs",
};

/** Answers with a whole page. Whatever is in a {@link live} part follows the database. */
export function page(c: Context, title: string, body: Content): Response | Promise<Response> {
  const section = `/${c.req.path.split("/")[1]}`.replace("/conversations", "/messages");
  const links = Object.entries(SECTIONS).map(([path, name]) =>
    html`<a href="${path}" aria-current="${path === section ? "page" : "false"}">${name}</a>`
  );
  return c.html(html`
    <!DOCTYPE html>
    <html lang="en">
      <head>
        <meta charset="utf-8">
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <title>${title} · Messaging</title>
        <link rel="stylesheet" href="/style.css">
        <script type="module" src="/script.js"></script>
      </head>
      <body>
        <header><strong>Messaging</strong><nav aria-label="Sections">${links}</nav></header>
        <main>
              <p id="offline" class="card" role="status" hidden>This page cannot update just now.</p>
              <h1>${title}</h1>
              ${body}
            </main>
      </body>
    </html>
  `);
}

/** The part of a page that updates while it is open. */
export function live(content: Content): Html {
  return html`<div id="live">${content}</div>`;
}

/** Asks before an action. `effect` says what it does, and to how many. */
export function confirmation(
  c: Context,
  effect: string,
  button: string,
  back: string,
): Response | Promise<Response> {
  return page(
    c,
    `${button}?`,
    html`
      <form method="post" class="card">
        <p>${effect}</p>
        <div
          class="bar"><button class="primary">${button}</button><a class="button" href="${back}">Go back</a></div>
      </form>
    `,
  );
}

/** A table that becomes a stack of cards on a phone. With no rows, it shows `empty`. */
export function table<Row>(
  rows: readonly Row[],
  columns: Record<string, (row: Row) => Content>,
  empty: Content,
): Html {
  if (!rows.length) return html`<p class="card muted">${empty}</p>`;
  const cells = (row: Row): Html[] =>
    Object.entries(columns).map(([name, cell]) =>
      html`
        <td data-name="${name}">
          <div>${cell(row)}</div>
        </td>
      `
    );
  return html`
    <table>
      <thead>
        <tr>${Object.keys(columns).map((name) => html`<th>${name}</th>`)}</tr>
      </thead>
      <tbody>${rows.map((row) => html`<tr>${cells(row)}</tr>`)}</tbody>
    </table>
  `;
}

/** A link to the next page, with the present filters. */
export function nextLink(
  c: Context,
  cursor: string | number | false | undefined,
  label = "Older",
): Content {
  if (!cursor) return "";
  const query = new URLSearchParams({ ...c.req.query(), cursor: `${cursor}` });
  return html`<p><a class="button" href="?${query}">${label}</a></p>`;
}

/** A list to choose a filter's value from. */
export function select(c: Context, label: string, values: readonly string[]): Html {
  const name = label.toLowerCase();
  const option = (value: string): Html =>
    html`<option ${c.req.query(name) === value ? "selected" : ""}>${value}</option>`;
  return html`<label>${label} <select name="${name}"><option value="">any</option>${
    values.map(option)
  }</select></label>`;
}

/** The address of one item of a section. */
export function pathTo(section: string, name: string): string {
  return `/${section}/${encodeURIComponent(name.toWellFormed())}`;
}

/** A number that leads to its conversation. */
export function person(address: string): Html {
  return html`<a class="whole" href="${pathTo("conversations", address)}">${address}</a>`;
}

/** A time, which the browser shows in its own zone. */
export function time(iso: string): Html {
  return html`<time datetime="${iso}">${iso.slice(0, 19).replace("T", " ")} UTC</time>`;
}

/** Somebody's own text, with its line breaks and its direction kept to itself. */
export function text(content: string | undefined): Html {
  return html`<bdi class="text">${content}</bdi>`;
}

/** A state or a status, in its colour. */
export function badge(name: string): Html {
  return html`<span class="badge ${name}">${name}</span>`;
}

/** The one word that answers "did it arrive?". */
export function outcome({ state, delivery }: OutboxMessage): Html {
  return badge(state === "sent" && delivery && delivery !== "unknown" ? delivery : state);
}

/** A count with separators. */
export function number(count: number): string {
  return count.toLocaleString("en");
}
