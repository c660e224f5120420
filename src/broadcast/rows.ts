import { fieldsOf, textOf } from "../core/json.ts";
import { unlessAborted } from "../core/timing.ts";
import { toE164 } from "../sms/phone.ts";
import { fillTemplate } from "./template.ts";
import type { BroadcastOptions, RecipientReport } from "./types.ts";

/** How many recipients are looked up, and grouped into batches, at a time. */
const WINDOW_SIZE = 1_000;

/** A recipient during a run. The run updates `report` as it learns more. */
export interface Row {
  report: RecipientReport;
  name?: string;
  /** Whether an earlier run may have reached them. No refusal in this run can undo that. */
  inDoubt?: boolean;
}

/**
 * Reads the recipients a window at a time. Each comes out pending, invalid, or skipped as a repeat.
 */
export async function* readRows(
  options: BroadcastOptions,
): AsyncGenerator<Row[]> {
  const windows = readWindows(options);
  try {
    while (true) {
      // The caller's source may stall, and an abort must not wait for it.
      const { done, value } = await unlessAborted(options.signal, () => windows.next());
      if (done) return;
      yield value;
    }
  } finally {
    windows.return(undefined).catch(() => {});
  }
}

async function* readWindows({ recipients, content }: BroadcastOptions): AsyncGenerator<Row[]> {
  const seen = new Set<string>();
  let window: Row[] = [];
  let count = 0;
  for await (const recipient of recipients) {
    const fields = typeof recipient === "string" ? { phone: recipient } : fieldsOf(recipient);
    const report: RecipientReport = {
      row: ++count,
      to: textOf(fields.phone) ?? "",
      content: "",
      state: "pending",
    };
    try {
      report.to = toE164(fields.phone as string);
      report.content = fillTemplate(content, { ...fields, phone: report.to });
      if (seen.has(report.to)) mark(report, "skipped", "duplicate number");
      seen.add(report.to);
    } catch (error) {
      mark(report, "invalid", (error as Error).message);
    }
    if (window.push({ report, name: textOf(fields.name)?.trim() }) === WINDOW_SIZE) {
      yield window;
      window = [];
    }
  }
  if (window.length) yield window;
}

/** Puts a recipient in a state that needs a reason. */
export function mark(
  report: RecipientReport,
  state: "failed" | "unknown" | "skipped" | "invalid",
  reason: string,
): void {
  report.state = state;
  report.reason = reason;
}

/** Groups rows that have the same text into batches of at most `size`, keeping their order. */
export function toBatches(rows: readonly Row[], size: number): Row[][] {
  const batches: Row[][] = [];
  const latest = new Map<string, Row[]>();
  for (const row of rows) {
    let batch = latest.get(row.report.content);
    if (!batch || batch.length === size) {
      batches.push(batch = []);
      latest.set(row.report.content, batch);
    }
    batch.push(row);
  }
  return batches;
}
