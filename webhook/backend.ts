import type { InboxStats } from "@messaging/sdk/inbox";

/** How many handler runs have ended in each way since the server started. */
export type RunCounts = Record<"done" | "retry" | "dead", number>;

/** What the HTTP thread asks of the main thread, which holds the inbox. */
export interface Backend {
  /**
   * Stores a JSON array of events. As text, they cross between threads at a fraction of the cost.
   */
  store(events: string): Promise<void>;
  check(): Promise<void>;
  stats(): Promise<InboxStats>;
  runCounts(): Promise<RunCounts>;
}
