// How pages show single values: a time, a number, somebody's text, a message.

import { html } from "hono/html";
import type { ConversationEntry, OutboxMessage } from "@messaging/sdk/outbox";
import { counted } from "../app/text.ts";
import type { Content, Html } from "./layout.ts";

/** A count that is older than this says so. */
const FRESH_MS = 2_000;

/** The address of one item of a section. */
export function pathTo(section: string, name: string): string {
  return `/${section}/${encodeURIComponent(name.toWellFormed())}`;
}

/** A link. */
export function link(href: string, content: Content): Html {
  return html`<a href="${href}">${content}</a>`;
}

/** A remark in small print, if there is one. */
export function small(content: Content): Content {
  return content && html`<small>${content}</small>`;
}

/** A number that leads to its conversation. */
export function person(address: string): Html {
  return html`<a class="whole" href="${pathTo("conversations", address)}">${address}</a>`;
}

/** A time, which the browser shows in its own zone. */
export function time(iso: string): Html {
  return html`<time datetime="${iso}">${iso.slice(0, 19).replace("T", " ")} UTC</time>`;
}

/** How long ago a moment was, in its largest unit. */
export function ago(at: number): string {
  const seconds = Math.max(0, (Date.now() - at) / 1000);
  const units = [["day", 86_400], ["hour", 3_600], ["minute", 60], ["second", 1]] as const;
  const [unit, length] = units.find(([, length]) => seconds >= length) ?? units[3];
  return new Intl.RelativeTimeFormat("en").format(-Math.floor(seconds / length), unit);
}

/**
 * Says how old the counts on a page are, unless they are fresh. The line is always there, so that
 * nothing moves.
 */
export function countedAt(...times: number[]): Html {
  const at = Math.min(...times);
  return html`<p class="muted">Counted ${Date.now() - at > FRESH_MS ? ago(at) : "just now"}.</p>`;
}

/** Somebody's own text, with its line breaks and its direction kept to itself. */
export function text(content: string | undefined): Html {
  return html`<bdi class="text">${content}</bdi>`;
}

/** A state or a status, in its colour. */
export function badge(name: string, words = name): Html {
  return html`<span class="badge ${name}">${words}</span>`;
}

/** The one word that answers "did it arrive?". */
export function outcome({ state, delivery }: OutboxMessage): Html {
  if (state === "pending") return badge("waiting");
  return badge(state === "sent" && delivery && delivery !== "unknown" ? delivery : state);
}

/** What a message says, or why that is not shown. */
export function wording(message: OutboxMessage | ConversationEntry): Html {
  if (message.content) return text(message.content);
  if ("sensitive" in message && message.sensitive) return text("(sensitive, so not shown)");
  return text(mediaOf(message).length ? "(media only)" : "(no text kept)");
}

/**
 * A message's files as links. They are never loaded, since that would tell their host who is
 * looking.
 */
export function mediaLinks(message: OutboxMessage | ConversationEntry): Html[] {
  return mediaOf(message).map((url) =>
    /^https?:\/\//i.test(url)
      ? html`<a class="media" href="${url}" target="_blank" rel="noreferrer">${url}</a>`
      : html`<span class="media">${url}</span>`
  );
}

/** What sets a message apart from the usual, in a few words. */
export function traits(message: OutboxMessage | ConversationEntry): string {
  const files = mediaOf(message).length;
  return [
    message.channel,
    "queue" in message && message.queue && `queue ${message.queue}`,
    "recovered" in message && message.recovered && "recovered",
    files && counted(files, "file"),
  ].filter(Boolean).join(" · ");
}

/** A count with separators. */
export function number(count: number): string {
  return count.toLocaleString("en");
}

function mediaOf(message: OutboxMessage | ConversationEntry): readonly string[] {
  return "state" in message ? message.mediaUrls ?? [] : message.media?.map(({ url }) => url) ?? [];
}
