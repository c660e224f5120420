// How pages show single values: a time, a number, somebody's text, a message.

import type { Context } from "hono";
import { html } from "hono/html";
import type { ConversationEntry, OutboxMessage } from "@messaging/sdk/outbox";
import { type Content, type Html, remark } from "./layout.ts";

/** A count that is older than this says so. */
const FRESH_MS = 2_000;
/** How many characters of a text a list shows. */
const EXCERPT_LENGTH = 160;
/** A longer reason is the words of a system, and is folded away. */
const PLAIN_REASON_LENGTH = 60;

/** The words for what became of a message. The badges and the filter share them. */
export const OUTCOMES = [
  "waiting",
  "sending",
  "sent",
  "delivered",
  "failed",
  "unknown",
  "skipped",
  "cancelled",
] as const;

/** The address of one item of a section. Browsers drop `.` and `..`, so those get a `~` in front. */
export function pathTo(section: string, name: string): string {
  return `/${section}/${encodeURIComponent(name.toWellFormed().replace(/^~*\.\.?$/, "~$&"))}`;
}

/** The name that {@link pathTo} put in a route's parameter. */
export function nameAt(c: Context, parameter: string): string {
  return c.req.param(parameter)!.replace(/^~(?=~*\.\.?$)/, "");
}

/** A link. */
export function link(href: string, content: Content): Html {
  return html`<a href="${href}">${content}</a>`;
}

/** A link that looks like a button. */
export function buttonLink(href: string, label: string): Html {
  return html`<a class="button" href="${href}">${label}</a>`;
}

/** A few plain words that open to show the detail, if there is any. */
export function folded(summary: string, detail: string | undefined): Content {
  return detail && html`<details><summary>${summary}</summary>${text(detail)}</details>`;
}

/** A remark in small print, if there is one. */
export function small(content: Content): Content {
  return content && html`<small>${content}</small>`;
}

/** A number that leads to its conversation. */
export function person(address: string): Html {
  return html`<a class="whole" href="${pathTo("conversations", address)}">${address}</a>`;
}

/** A time, which the browser words in its own zone, in one of the script's formats. */
export function time(
  at: string | number,
  format: "full" | "relative" | "clock" | "hour" | "day" = "full",
): Html {
  const iso = new Date(at).toISOString();
  const words = `${iso.slice(0, 19).replace("T", " ")} UTC`;
  return html`<time datetime="${iso}" data-format="${format}">${words}</time>`;
}

/** A time, as how long ago it was. */
export function ago(at: string | number): Html {
  return time(at, "relative");
}

/**
 * Says how old the counts on a page are, unless they are fresh. The line is always there, so that
 * nothing moves.
 */
export function countedAt(...times: number[]): Html {
  const at = Math.min(...times);
  return remark(["Counted ", Date.now() - at > FRESH_MS ? ago(at) : "just now", "."]);
}

/** Somebody's own text, with its line breaks and its direction kept to itself. */
export function text(content: string | undefined): Html {
  return html`<bdi class="text">${content}</bdi>`;
}

/** The start of somebody's text, without its line breaks, for a list. */
export function excerpt(content = ""): Html {
  const characters = [...content.replace(/\s+/g, " ")];
  const isCut = characters.length > EXCERPT_LENGTH;
  return text(characters.slice(0, EXCERPT_LENGTH).join("") + (isCut ? "…" : ""));
}

/** Who did something, if that is known. */
export function doneBy(name: unknown): Content {
  return typeof name === "string" && ["by ", text(name)];
}

/** A state or a status, in its colour. */
export function badge(name: string, words = name): Html {
  return html`<span class="badge ${name}">${words}</span>`;
}

/** The one word that answers "did it arrive?". */
export function outcome({ state, delivery }: OutboxMessage): typeof OUTCOMES[number] {
  if (state !== "sent") return state === "pending" ? "waiting" : state;
  if (delivery === "delivered" || delivery === "read") return "delivered";
  return delivery === "failed" ? delivery : state;
}

/** Whether a reason or an error is short enough to show as it is. */
export function isPlain(reason: string): boolean {
  return reason.length <= PLAIN_REASON_LENGTH && !reason.includes("\n");
}

/** Why a message or a request is as it is: a short reason itself, or else plain words over it. */
export function why({ state, reason }: Pick<OutboxMessage, "state" | "reason">): Content {
  if (reason && isPlain(reason)) return text(reason);
  const sentences: Partial<Record<OutboxMessage["state"], string>> = {
    pending: "The provider could not take it",
    unknown: "The provider did not say whether it took it",
    failed: "The provider refused it",
    sent: "It did not arrive",
  };
  return folded(sentences[state] ?? "It was not sent", reason);
}

/** What a message says, in full or as `show` words it, or why that is not shown. */
export function wording(message: OutboxMessage | ConversationEntry, show = text): Html {
  if (message.content) return show(message.content);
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
    "segments" in message && message.segments && counted(message.segments, "segment"),
    "queue" in message && message.queue && `queue ${message.queue}`,
    "recovered" in message && message.recovered && "recovered",
    files && counted(files, "file"),
  ].filter(Boolean).join(" · ");
}

/** A count with separators. */
export function number(count: number): string {
  return count.toLocaleString("en");
}

/** A count with separators, and its noun. */
export function counted(count: number, noun: string): string {
  return `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
}

function mediaOf(message: OutboxMessage | ConversationEntry): readonly string[] {
  return "state" in message ? message.mediaUrls ?? [] : message.media?.map(({ url }) => url) ?? [];
}
