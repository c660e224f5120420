import type { Inbox, InboxStats } from "@messaging/sdk/inbox";
import type { OutboxHealth } from "@messaging/sdk/outbox";
import type { ParentSpan } from "../app/tracing.ts";

/** What has happened in this process since it started. */
export interface Counts {
  /** Handler runs, by how they ended. */
  runs: Record<"done" | "retry" | "dead", number>;
  /** New status events, by status. */
  deliveries: Record<string, number>;
  redeliveries: number;
}

/** What the store holds. */
export interface Totals {
  events: InboxStats;
  messages: Record<string, number>;
  limited?: Partial<Record<string, number>>;
  health: OutboxHealth;
  optOuts: number;
}

/** What one server has refused. */
export type RefusalNote = Parameters<Inbox["saveRefusals"]>[1];

/** What the HTTP thread asks of the main thread, which holds the inbox. */
export interface Backend {
  /**
   * Stores a JSON array of events. As text, they cross between threads at a fraction of the cost.
   */
  store(events: string, parent?: ParentSpan): Promise<void>;
  /** Tells the sending, and other processes, what this server has refused. */
  noteRefusals(note: RefusalNote): Promise<void>;
  inboxId(): Promise<string>;
  /** Rejects unless the store can commit a write. */
  checkStore(): Promise<void>;
  /** Rejects if the worker has events, and has stopped finishing them. */
  checkWorker(): Promise<void>;
  totals(): Promise<Totals>;
  counts(): Promise<Counts>;
}
