// The reply box must send each reply once, whatever is done with Back, reload or a second tab.

import { createHash } from "node:crypto";
import type { ConversationEntry, Outbox, OutboxMessage } from "@messaging/sdk/outbox";
import { REPLY_PREFIX } from "#console-queries";
import { DAY_MS, HOUR_MS } from "../app/durations.ts";
import { firstOf } from "./context.ts";
import { isNotSent } from "./errors.ts";

/** The same text to the same person within this time is taken for an accidental repeat. */
const REPEAT_MS = HOUR_MS;
/** An answer that comes later than this only confuses. */
const LIFETIME_MS = DAY_MS;

/** What the reply box posts. */
export interface Reply {
  to: string;
  content: string;
  /** The form's id, from {@link formId}. */
  id: string;
  from?: string;
  /** The key of a reply that the person has seen, and wants to repeat. */
  again?: string;
  /** Who wrote it. */
  by?: string;
}

/**
 * The id of a reply form. It is the same in every tab until something has been sent, so tabs cannot
 * both send.
 */
export function formId(address: string, entries: readonly ConversationEntry[]): string {
  return digest(
    address,
    entries.find(({ key }) => key.startsWith(REPLY_PREFIX))?.key ?? entries[0]?.key,
    Math.floor(Date.now() / LIFETIME_MS),
  );
}

/** Who wrote a message, if it is a reply from the console and they were named. */
export function authorOf({ key, metadata }: OutboxMessage): unknown {
  return key.startsWith(REPLY_PREFIX) ? metadata?.by : undefined;
}

/** Sends replies, one at a time to each person. */
export class Replies {
  readonly #outbox: Outbox;
  readonly #provider: string | undefined;
  readonly #underWay = new Map<string, Promise<unknown>>();

  constructor(outbox: Outbox, provider: string | undefined) {
    this.#outbox = outbox;
    this.#provider = provider;
  }

  /**
   * Stores and sends a reply. If it only repeats an earlier one, this sends nothing and returns
   * that one's key.
   */
  async send(reply: Reply): Promise<string | undefined> {
    while (this.#underWay.has(reply.to)) await this.#underWay.get(reply.to);
    const sending = this.#sendOnce(reply);
    this.#underWay.set(
      reply.to,
      sending.catch(() => {}).then(() => this.#underWay.delete(reply.to)),
    );
    return await sending;
  }

  async #sendOnce({ to, content, id, from, again, by }: Reply): Promise<string | undefined> {
    const outbox = this.#outbox;
    // After Back, a form that has been sent may come again with another text.
    let key = REPLY_PREFIX + id;
    for (let used = await outbox.get(key); used; used = await outbox.get(key)) {
      if (used.content === content && used.state !== "cancelled") return key;
      key = REPLY_PREFIX + digest(key, content);
    }
    const { items } = await firstOf(outbox.conversation(to));
    const repeated = items.find((entry) => isRepeat(entry, content));
    if (repeated && repeated.key !== again) return repeated.key;

    const expiresAt = new Date(Date.now() + LIFETIME_MS);
    const metadata = by === undefined ? undefined : { by };
    const route = this.#senderAndChannel(items, from);
    try {
      await outbox.send({ key, to, content, expiresAt, metadata, ...route });
    } catch (error) {
      // It is stored, and the conversation shows it as waiting.
      if (!isNotSent(error)) throw error;
    }
  }

  /** A reply comes from the number that they know, on the channel on which they last wrote. */
  #senderAndChannel(
    entries: readonly ConversationEntry[],
    from: string | undefined,
  ): { from?: string; channel?: "whatsapp" } {
    const ours = entries.filter(({ provider = this.#provider }) => provider === this.#provider);
    const last = ours.find(({ direction }) => direction === "in") ?? ours[0];
    from ??= last?.direction === "in" ? last.to : last?.from;
    if (last?.channel === "rcs" && from) return { from: `rcs:${from.replace(/^rcs:/, "")}` };
    return { from, channel: last?.channel === "whatsapp" ? last.channel : undefined };
  }
}

function isRepeat(entry: ConversationEntry, content: string): boolean {
  if (
    entry.direction !== "out" || !entry.key.startsWith(REPLY_PREFIX) ||
    entry.content.trim() !== content.trim()
  ) return false;
  const mayHaveGone = ["sending", "sent", "unknown"].includes(entry.state);
  return entry.state === "pending" || mayHaveGone && Date.now() - Date.parse(entry.at) < REPEAT_MS;
}

function digest(...parts: unknown[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 24);
}
