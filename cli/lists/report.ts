import { stringify } from "csv-stringify/sync";
import type { BroadcastReport, RecipientReport, RecipientState } from "@messaging/sdk/broadcast";
import { countSegments } from "@messaging/sdk/sms";
import { say, sayText } from "../../app/terminal.ts";
import { counted, errorText, jsonLine } from "../../app/text.ts";
import { UserError } from "../../app/user_error.ts";
import { waitNotice } from "../times.ts";
import type { RecipientFile } from "./recipients.ts";

const SAMPLE_SIZE = 3;
const ROWS_PER_WRITE = 1_000;
const COLUMNS = [
  "row",
  "line",
  "to",
  "content",
  "state",
  "reason",
  "messageId",
  "delivery",
] as const;

/** A run's result for every row of the file, including those too broken to be given to the run. */
export class FileReport {
  readonly #file: RecipientFile;
  readonly #run: BroadcastReport;
  readonly #rows: RecipientReport[];

  constructor(file: RecipientFile, run: BroadcastReport) {
    this.#file = file;
    this.#run = run;
    let next = 0;
    this.#rows = file.rows.map(({ phone, problem, skip }, index) =>
      skip || problem
        ? {
          row: index + 1,
          to: phone,
          content: "",
          state: skip ? "skipped" : "invalid",
          reason: skip ?? problem,
        }
        : Object.assign(run.recipients[next++]!, { row: index + 1 })
    );
  }

  count(state: RecipientState): number {
    return this.#rows.reduce((count, row) => count + Number(row.state === state), 0);
  }

  /** Says that this is not the broadcast's first run, if it is not. */
  sayIfResumed(): void {
    const { resumed, startedAt } = this.#run;
    if (!resumed) return;
    say(
      `This continues the broadcast that began at ${startedAt}. ` +
        "--new <label> starts a separate one.",
    );
  }

  /** Names the rows that are in one of `states` by their cause, with a few examples of each. */
  sayRows(...states: RecipientState[]): void {
    const rows = this.#rows.filter(({ state }) => states.includes(state));
    // What is in quotes is the row's own part of the reason.
    const causeOf = ({ state, reason }: RecipientReport): string =>
      `${state}: ${reason?.replace(/".*"|\+?\d{4,}/gs, "…")}`;
    for (const [cause, group] of Map.groupBy(rows, causeOf)) {
      // Each failed or unknown row is somebody to follow up.
      const isSampled = ["invalid", "skipped"].includes(group[0]!.state);
      const shown = isSampled ? group.slice(0, SAMPLE_SIZE) : group;
      if (shown.length < group.length) {
        say(`${counted(group.length, "row")} are ${cause}. The first are:`);
      }
      for (const row of shown) {
        say(`line ${this.#lineOf(row)}: ${row.state}: ${row.reason}`);
      }
    }
    if (states.includes("invalid") && this.count("invalid") === this.#rows.length) {
      say(`The columns are ${this.#file.columns.join(", ")}`);
    }
  }

  /** The rows whose number has another text in this broadcast. */
  differing(): RecipientReport[] {
    return this.#rows.filter(({ differs }) => differs);
  }

  /** Says which texts will not go because their number has another, and how to send them. */
  sayDifferences(): void {
    for (const [earlier, rows] of Map.groupBy(this.differing(), (row) => Boolean(row.earlier))) {
      const lines = rows.slice(0, SAMPLE_SIZE).map((row) => `line ${this.#lineOf(row)}`).join(", ");
      const more = rows.length > SAMPLE_SIZE ? ", …" : "";
      const which = `In ${counted(rows.length, "row")} (${lines}${more})`;
      say(
        earlier
          ? `${which} the text differs from the one that was sent, and is not sent. ` +
            "--new <label> sends it."
          : `${which} the text differs from that of an earlier row with the same number, ` +
            "and is not " +
            "sent. --key-column <name> tells such rows apart, and sends both.",
      );
    }
  }

  /** Says that messages are stored for later, if any are. */
  sayIfWaiting(provider: string): void {
    const waiting = this.#rows.filter(({ sendAt }) => sendAt);
    if (!waiting.length) return;
    const subject = `${counted(waiting.length, "message")} will wait`;
    say(waitNotice(subject, waiting[0]!.sendAt!, provider));
    say(`\`messaging outbox cancel --broadcast ${this.#run.id}\` withdraws them.`);
  }

  /** The rows that are still pending because the provider refused the sender for them. */
  refused(): RecipientReport[] {
    return this.#rows.filter(({ state, reason, sendAt }) =>
      state === "pending" && reason && !sendAt
    );
  }

  sayRefused(): void {
    const refused = this.refused();
    for (const row of refused) say(`line ${this.#lineOf(row)}: not sent: ${row.reason}`);
    if (!refused.length) return;
    say(
      `\`messaging outbox list --broadcast ${this.#run.id} --state pending\` has their keys, ` +
        "and `messaging outbox resend <key> --from <sender>` sends one from another sender.",
    );
  }

  /** Shows what is about to be sent, and what it will cost. */
  sayPlan(): void {
    const pending = this.#rows.filter(({ state }) => state === "pending");
    const nonGsm = new Set<string>();
    let [segments, unicode] = [0, 0];
    for (const { content } of pending) {
      const count = countSegments(content);
      segments += count.segments;
      unicode += Number(count.encoding === "UCS-2");
      for (const character of count.nonGsmCharacters) nonGsm.add(character);
    }
    say(`To send: ${counted(pending.length, "recipient")}, ${counted(segments, "segment")}`);
    for (const { to, content } of pending.slice(0, SAMPLE_SIZE)) sayText(`  ${to}  `, content);
    if (!unicode) return;
    const named = [...nonGsm].slice(0, 10).map((character) =>
      `${character} (U+${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, "0")})`
    );
    say(
      `UCS-2, which fits 70 characters in a segment instead of 160, is needed for ` +
        `${counted(unicode, "message")} because of ${named.join(", ")}`,
    );
  }

  /** Counts the states, and says what can be done about those that need it. */
  sayTotals(): void {
    const tally = (label: (row: RecipientReport) => string | undefined): string =>
      [...Map.groupBy(this.#rows, label)].flatMap(([name, { length }]) =>
        name ? `${length} ${name}` : []
      )
        .join(", ");
    const states = tally(({ state, earlier, provider }) =>
      earlier ? `${state} earlier${provider ? ` through ${provider}` : ""}` : state
    );
    say(`${counted(this.#rows.length, "row")}: ${states}`);
    const deliveries = tally(({ delivery }) => delivery);
    if (deliveries) say(`Delivery so far: ${deliveries}`);
    if (this.count("failed")) say("--retry-failed tries the failed ones again.");
    if (this.#rows.some(({ delivery }) => delivery === "failed")) {
      say(
        "--retry-undelivered sends again where the delivery failed, unless the number is invalid.",
      );
    }
    if (this.count("unknown")) {
      say("The unknown ones may have gone out. Only --resend-unknown sends them again.");
    }
  }

  printJson(): void {
    for (const row of this.#rows) console.log("%s", jsonLine(row));
  }

  /** Writes CSV in which nothing, not even a number's "+", is taken for a formula. */
  writeCsv(path: string): void {
    for (let start = 0; start < this.#rows.length; start += ROWS_PER_WRITE) {
      const records = this.#rows.slice(start, start + ROWS_PER_WRITE)
        .map((row) => COLUMNS.map((name) => name === "line" ? this.#lineOf(row) : row[name]));
      const first = start === 0;
      const options = { bom: first, escape_formulas: true };
      Deno.writeTextFileSync(path, stringify(first ? [COLUMNS, ...records] : records, options), {
        append: !first,
      });
    }
  }

  #lineOf({ row }: RecipientReport): number | undefined {
    return this.#file.rows[row - 1]?.line;
  }
}

/**
 * Fails now, and not after the messages have gone, unless a report can be written at `path`. It
 * replaces only an earlier report.
 */
export function checkReportPath(path: string): void {
  const start = new Uint8Array(256);
  let length: number | null;
  try {
    using file = Deno.openSync(path, { read: true, append: true, create: true });
    length = file.statSync().isFile ? file.readSync(start) : null;
  } catch (error) {
    throw new UserError(`--report cannot be written: ${errorText(error)}`);
  }
  if (length && !new TextDecoder().decode(start).startsWith(`${COLUMNS.join(",")}\n`)) {
    throw new UserError(`--report would overwrite ${path}, which is not a report: name another`);
  }
}
