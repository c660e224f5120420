import { sha256Hex } from "../core/bytes.ts";
import { compact, type Fields, fieldsOf, textOf } from "../core/json.ts";
import { unlessAborted } from "../core/timing.ts";
import { personOf } from "../model/address.ts";
import type { MessageBody } from "../model/message.ts";
import { checkedBody } from "../outbox/changes/input.ts";
import type { OutboxClient } from "../providers/shared/outbox_client.ts";
import { toE164 } from "../sms/phone.ts";
import { fillTemplate, fillUrl, foldText, saysSame } from "./template.ts";
import type { CommonOptions, Recipient, RecipientReport } from "./types.ts";

/** How many recipients are looked up, and grouped into batches, at a time. */
const WINDOW_SIZE = 1_000;
/**
 * A dry run has no batches to fill. Fewer rows at a time let the garbage collector free them
 * sooner, which keeps its memory low.
 */
const DRY_WINDOW_SIZE = 256;
const MAX_PLAIN_KEY_LENGTH = 100;

/** A recipient during a run. The run updates `report` as it learns more. */
export interface Row {
  report: RecipientReport;
  person: string;
  /** The value of `keyField`, in the form in which it is stored. */
  rowKey?: string;
  name?: string;
  /** Absent if the row is invalid. */
  body?: MessageBody;
}

/** Changes a report in place, since a long list's reports are not worth copying. */
export function updateReport(report: RecipientReport, changes: Partial<RecipientReport>): void {
  Object.assign(report, compact(changes));
}

/**
 * Reads the recipients a window at a time. Each comes out pending, invalid, or skipped as a repeat.
 */
export async function* readRecipients(
  options: CommonOptions,
  client: OutboxClient | undefined,
): AsyncGenerator<Row[]> {
  const windows = readWindows(options, client);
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

async function* readWindows(
  options: CommonOptions,
  client: OutboxClient | undefined,
): AsyncGenerator<Row[]> {
  const firstRows = new Map<string, RecipientReport>();
  const { recipients, dryRun } = options;
  let count = 0;
  const read = (recipient: Recipient | string): Row => toRow(recipient, ++count, options, client);
  for await (const rows of inWindows(recipients, dryRun ? DRY_WINDOW_SIZE : WINDOW_SIZE, read)) {
    for (const row of rows) {
      const { report, person, rowKey } = row;
      if (report.state === "invalid") continue;
      if (rowKey && rowKey.length > MAX_PLAIN_KEY_LENGTH) row.rowKey = await sha256Hex(rowKey);
      const identity = rowKey === undefined ? person : `${person} ${row.rowKey}`;
      const first = firstRows.get(identity);
      if (first) {
        updateReport(report, { state: "skipped", reason: "duplicate number" });
        if (!saysSame(first, report)) report.differs = true;
      } else firstRows.set(identity, report);
    }
    yield rows;
  }
}

async function* inWindows<T>(
  source: Iterable<T> | AsyncIterable<T>,
  size: number,
  read: (item: T) => Row,
): AsyncGenerator<Row[]> {
  const window: Row[] = [];
  for await (const item of source) {
    window.push(read(item));
    if (window.length === size) yield window.splice(0);
  }
  if (window.length) yield window;
}

function toRow(
  recipient: Recipient | string,
  place: number,
  options: CommonOptions,
  client: OutboxClient | undefined,
): Row {
  const given = typeof recipient === "string" ? { phone: recipient } : fieldsOf(recipient);
  const to = textOf(given.phone) ?? "";
  const report: RecipientReport = { row: place, to, content: "", state: "pending" };
  const row: Row = { report, person: "", name: textOf(given.name)?.trim() };
  try {
    report.to = toE164(given.phone as string);
    row.person = personOf(report.to);
    const fields = { ...given, phone: report.to };
    const body = checkedBody({
      ...fillBody(options, fields),
      to: report.to,
      channel: options.channel,
    }, client);
    report.content = body.content;
    if (body.mediaUrls) report.mediaUrls = body.mediaUrls;
    row.body = body;
    if (options.keyField !== undefined) {
      row.rowKey = foldText(fillTemplate(`{${options.keyField}}`, fields)).toLowerCase();
    }
  } catch (error) {
    updateReport(report, { state: "invalid", reason: (error as Error).message });
  }
  return row;
}

function fillBody(
  { content, template, mediaUrls }: CommonOptions,
  fields: Fields,
): Partial<MessageBody> {
  if (!template) {
    return {
      content: content && fillTemplate(content, fields),
      mediaUrls: mediaUrls?.map((url) => fillUrl(url, fields)),
    };
  }
  const parameters = Object.entries(template.parameters ?? {})
    .map(([name, value]) => [name, fillTemplate(value, fields)]);
  return { template: { ...template, parameters: Object.fromEntries(parameters) } };
}
