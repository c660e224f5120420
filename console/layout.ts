// The frame of every page, and the larger parts that pages share. `html` escapes every value, so
// people's texts stay text.

import type { Context } from "hono";
import { html } from "hono/html";

/** Markup that is safe to send. */
export type Html = ReturnType<typeof html>;
/** What can stand in markup. */
export type Content = Html | string | number | false | undefined | Content[];

const SECTIONS = {
  "/": "Overview",
  "/conversations": "Conversations",
  "/messages": "Messages",
  "/events": "Events",
  "/broadcasts": "Broadcasts",
  "/opt-outs": "Opt-outs",
};

/** Answers with a whole page. */
export function page(c: Context, title: string, body: Content): Response | Promise<Response> {
  const section = `/${c.req.path.split("/")[1]}`;
  const links = Object.entries(SECTIONS).map(([path, name]) => {
    const current = path === section ? "page" : "false";
    return html`<a href="${path}" aria-current="${current}">${name}</a>`;
  });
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
        <header>
          <strong>Messaging</strong>
          <nav aria-label="Sections">${links}</nav>
          <small><bdi>${c.get("user")}</bdi></small>
        </header>
        <main>${heading(title)} ${body}</main>
      </body>
    </html>
  `);
}

function heading(title: string): Html {
  return html`
    <p id="offline" class="card" role="status" hidden></p>
    <h1>${title}</h1>
  `;
}

/** A part of a page that follows the database while the page is open. */
export function live(content: Content, id = "live"): Html {
  return html`<div id="${id}" class="live">${content}</div>`;
}

/** A card for what the reader must not miss. */
export function notice(content: Content, action?: Content): Html {
  return html`
    <div class="card notice">
      <p>${content}</p>
      ${action}
    </div>
  `;
}

/** A card that stands where there is nothing to show. */
export function emptyCard(content: Content): Html {
  return html`<p class="card muted">${content}</p>`;
}

/** A line in small print. */
export function remark(content: Content): Html {
  return html`<p class="muted">${content}</p>`;
}

/** Controls side by side. */
export function bar(content: Content): Html {
  return html`<div class="bar">${content}</div>`;
}

/** Asks before an action. `effect` says what it does, and to how many. */
export function confirmation(
  c: Context,
  effect: Content,
  button: string,
  back: string,
  fields?: Content,
): Response | Promise<Response> {
  const form = html`
    <form method="post" class="card">
      <p>${effect}</p>
      ${fields}
      <div class="bar">
        <button class="primary">${button}</button>
        <a class="button" href="${back}">Go back</a>
      </div>
    </form>
  `;
  return page(c, `${button}?`, form);
}

/**
 * A table that becomes a list on a phone. By its key, a row keeps its place through an
 * update.
 */
export function table<Row>(
  rows: readonly Row[],
  columns: Record<string, (row: Row) => Content>,
  { empty = "", keyOf }: { empty?: Content; keyOf?: (row: Row) => string | number } = {},
): Html {
  if (!rows.length) return emptyCard(empty);
  const cell = (name: string, content: Content): Html =>
    html`
      <td data-name="${name}">
        <div>${content}</div>
      </td>
    `;
  const head = Object.keys(columns).map((name) => html`<th>${name}</th>`);
  const body = rows.map((row, index) => {
    const cells = Object.entries(columns).map(([name, fill]) => cell(name, fill(row)));
    return html`<tr data-key="${keyOf?.(row) ?? index}">${cells}</tr>`;
  });
  return html`
    <table>
      <thead>
        <tr>${head}</tr>
      </thead>
      <tbody>${body}</tbody>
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

/** Links of which one is the current choice. */
export function choices(links: Record<string, string>, current: string): Html {
  const buttons = Object.entries(links).map(([name, href]) => {
    const isCurrent = `${name === current}`;
    return html`<a class="button" aria-current="${isCurrent}" href="${href}">${name}</a>`;
  });
  return html`<p class="bar">${buttons}</p>`;
}
