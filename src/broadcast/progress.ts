// The outbox's records become the reports of a broadcast's rows.

import { notify } from "../core/notify.ts";
import type { MessageRecord } from "../model/message.ts";
import { toView } from "../outbox/reading/views.ts";
import { tallyBroadcast } from "../store/outbox/broadcasts.ts";
import { listMessages } from "../store/outbox/lists.ts";
import type { BroadcastRun } from "./jobs.ts";
import { type Row, updateReport } from "./rows.ts";
import { saysSame } from "./template.ts";
import type { CommonOptions, RecipientReport, RecipientState } from "./types.ts";

/** The reports of one run's rows. */
export class Progress {
  /** In the order of the rows. */
  readonly reports: RecipientReport[] = [];
  readonly #onProgress: CommonOptions["onProgress"];
  /** The rows that a delivery report may yet change, by their message's `id`. */
  readonly #awaited = new Map<number, RecipientReport>();

  constructor(onProgress: CommonOptions["onProgress"]) {
    this.#onProgress = onProgress;
  }

  /** Adds rows as they were read, and returns those that are neither invalid nor repeats. */
  add(rows: readonly Row[]): Row[] {
    for (const { report } of rows) {
      this.reports.push(report);
      if (report.state !== "pending") notify(this.#onProgress, report);
    }
    return rows.filter(({ report }) => report.state === "pending");
  }

  /** Reports on a row that the run has finished with. `isOwn` says that this run made its request. */
  finish(report: RecipientReport, message: MessageRecord, isOwn = false): void {
    const { state, reason, provider, messageId, delivery, body } = message;
    const requested = state === "sent" || state === "failed" || state === "unknown";
    const earlier = requested && !isOwn;
    const isRefused = message.failure?.fault === "sender";
    const news: Partial<RecipientReport> = {
      state: state === "cancelled" ? "skipped" : state,
      reason: state === "cancelled"
        ? state
        : state === "pending" && !isOwn && !isRefused
        ? undefined
        : reason,
      earlier: earlier || undefined,
      provider: state === "sent" ? provider : undefined,
      messageId,
      delivery,
      sendAt: message.dueAt ? toView(message).sendAt : undefined,
    };
    // An erased text cannot be compared.
    if (earlier && body) {
      news.differs = state !== "failed" && !saysSame(body, report) || undefined;
      news.content = body.content;
      news.mediaUrls = body.mediaUrls;
    }
    updateReport(report, news);
    if (state === "sent" || state === "unknown") this.#awaited.set(message.id!, report);
    notify(this.#onProgress, report);
  }

  /**
   * Adds the reports that came while the run went on. One of them may settle an unknown outcome.
   */
  async addDeliveries({ database, ids }: BroadcastRun): Promise<void> {
    for (const broadcast of ids) {
      // Counting reads only an index, where the list reads every message.
      if (!(await tallyBroadcast(database, broadcast)).some(({ delivery }) => delivery)) continue;
      for await (const message of listMessages(database, { broadcast, delivery: "any" })) {
        const { id, provider, messageId, delivery, reason } = message;
        const report = this.#awaited.get(id!);
        if (!report) continue;
        delete report.reason;
        // Only a message that was sent has a delivery.
        updateReport(report, { state: "sent", provider, messageId, delivery, reason });
      }
    }
  }

  /** How many rows are in each state. */
  counts(): Record<RecipientState, number> {
    const counts = {
      sent: 0,
      failed: 0,
      unknown: 0,
      skipped: 0,
      invalid: 0,
      pending: 0,
      sending: 0,
    };
    for (const { state } of this.reports) counts[state]++;
    return counts;
  }
}
