// Counts the webhooks that a server refuses, and tells a broken set-up from a stranger's junk. It
// keeps one entry for each route and status, so a flood costs no more than a single request.

import { setTimeout } from "node:timers/promises";
import type { RefusedWebhooks } from "@messaging/sdk/outbox";
import { DAY_MS, delay } from "../app/durations.ts";
import { log } from "../app/log.ts";
import { refusalText } from "../app/text.ts";
import type { RefusalNote } from "./backend.ts";

const NOTE_EVERY_MS = 1_000;
/** A note that nobody renews is taken to be from a server that has gone. */
const RENEW_EVERY_MS = 15_000;
const WARN_EVERY_MS = 300_000;
/** A route that has worked counts as broken after this long, and this many, with none accepted. */
const UNTIL_BROKEN = { ms: 300_000, count: 3 };
/** How long a route with no traffic shows its last refusals. A store may mend by itself. */
const SHOWN_MS = { lost: 900_000, doubted: DAY_MS };

interface Route {
  acceptedAt?: number;
  /** The refusals since then, by status. */
  spells: Map<number, { count: number; since: number; lastAt: number }>;
}

/** The refusals of one server. */
export class RefusalTally implements AsyncDisposable {
  readonly #routes = new Map<string, Route>();
  readonly #totals = { lost: 0, doubted: 0 };
  readonly #warnedAt = new Map<string, number>();
  readonly #stop = new AbortController();
  readonly #publish: (note: RefusalNote) => Promise<void>;
  #publishing: Promise<void> | undefined;

  /** `publish` gets the first refusal at once, and then at most one note a second. */
  constructor(publish: (note: RefusalNote) => Promise<void>) {
    this.#publish = publish;
  }

  /** Notes that a route has stored a webhook's events, which ends its spell of refusals. */
  accept(path: string): void {
    const route = this.#route(path);
    route.acceptedAt = Date.now();
    if (route.spells.size) route.spells.clear();
  }

  /** Counts a request that a route did not accept. */
  refuse(path: string, status: number): void {
    // The wrong method comes from a browser or a crawler, and not from a provider.
    if (status === 405) return;
    const { spells } = this.#route(path);
    const now = Date.now();
    const last = spells.get(status);
    const { count, since } = last && isRecent(status, last.lastAt)
      ? last
      : { count: 0, since: now };
    spells.set(status, { count: count + 1, since, lastAt: now });
    this.#totals[kindOf(status)]++;
    this.#publishing ??= this.#keepPublishing();
  }

  /** Withdraws the note, since the next server may have other settings. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#stop.abort();
    // A store that hangs must not hold up the exit, and the note then lapses by itself.
    await Promise.race([this.#publishing, setTimeout(NOTE_EVERY_MS, undefined, { ref: false })]);
  }

  async #keepPublishing(): Promise<void> {
    const { signal } = this.#stop;
    let last = { text: "", at: 0 };
    while (!signal.aborted) {
      const note = { ...this.#totals, refused: this.#broken() };
      for (const refused of note.refused) this.#warn(refused);
      const text = JSON.stringify(note);
      if (text !== last.text || note.refused.length && Date.now() - last.at >= RENEW_EVERY_MS) {
        // A store that is down shows in the log already, and gets the note when it is back.
        last = await this.#publish(note).then(() => ({ text, at: Date.now() }), () => last);
      }
      await delay(NOTE_EVERY_MS, signal);
    }
    await this.#publish({ ...this.#totals, refused: [] }).catch(() => {});
  }

  #broken(): RefusedWebhooks[] {
    const time = (at: number): string => new Date(at).toISOString();
    return [...this.#routes].flatMap(([route, { acceptedAt, spells }]) =>
      [...spells].filter(([status, { count, lastAt }]) => {
        const mayBeJunk = kindOf(status) === "doubted" && acceptedAt !== undefined &&
          (lastAt - acceptedAt < UNTIL_BROKEN.ms || count < UNTIL_BROKEN.count);
        return isRecent(status, lastAt) && !mayBeJunk;
      }).map(([status, { count, since, lastAt }]) => (
        { route, status, count, since: time(since), lastAt: time(lastAt) }
      ))
    );
  }

  /** A spell is logged when it begins, and again now and then while its refusals go on. */
  #warn(refused: RefusedWebhooks): void {
    const name = `${refused.status} ${refused.route}`;
    const lastAt = Date.parse(refused.lastAt);
    if (lastAt - (this.#warnedAt.get(name) ?? -Infinity) < WARN_EVERY_MS) return;
    this.#warnedAt.set(name, lastAt);
    log("warning", refusalText(refused, (time) => `at ${time}`));
  }

  #route(path: string): Route {
    if (!this.#routes.has(path)) this.#routes.set(path, { spells: new Map() });
    return this.#routes.get(path)!;
  }
}

/** Only a request whose signature is right gets as far as the store, and so as far as a 503. */
function kindOf(status: number): "lost" | "doubted" {
  return status === 503 ? "lost" : "doubted";
}

function isRecent(status: number, lastAt: number): boolean {
  return Date.now() - lastAt < SHOWN_MS[kindOf(status)];
}
