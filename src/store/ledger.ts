import { compact } from "../core/json.ts";
import { optedOutAmong } from "./opt_outs.ts";
import {
  compareText,
  type Database,
  fromColumn,
  insertRows,
  inSlices,
  placeholders,
  type Query,
  toColumn,
  toTime,
} from "./database.ts";
import { mark, type Row } from "../broadcast/rows.ts";
import type { BroadcastOptions, BroadcastReport, RecipientState } from "../broadcast/types.ts";

/** A run that has been silent this long is taken for dead, and what it was sending for unknown. */
const LEASE_MS = 5_000;
const INTERRUPTED = "No reply to its request was recorded, so the message may have gone out";
const OWN_ENTRY = "entry.run = excluded.run";

type Retries = Pick<BroadcastOptions, "retryFailed" | "resendUnknown">;

interface Entry {
  address: string;
  state: RecipientState;
  content: string;
  outcome: string;
  retryable: boolean | number;
}

/** One run's view of a broadcast's progress, which is shared with every other run of it. */
export class Ledger {
  readonly #database: Database;
  readonly #broadcast: string;
  readonly #run = crypto.randomUUID();
  /** SQL for whether this run was asked to send an entry again. */
  readonly #retryable: string;
  /** SQL for an entry's state, in which a dead run's `sending` reads as `unknown`. */
  readonly #state: string;

  constructor(database: Database, broadcast: string, { retryFailed, resendUnknown }: Retries) {
    this.#database = database;
    this.#broadcast = broadcast;
    this.#state = `CASE WHEN entry.state = 'sending' AND NOT EXISTS (
        SELECT 1 FROM inbox_broadcast_runs runs WHERE runs.broadcast = entry.broadcast
        AND runs.run = entry.run AND runs.alive_until > ${database.dialect.now}
      ) THEN 'unknown' ELSE entry.state END`;
    const states = [retryFailed ? "'failed'" : "''", resendUnknown ? "'unknown'" : "''"].join(", ");
    // Only what was there when this run began, or two such runs would each resend the other's
    // failures.
    this.#retryable = `(${this.#state} IN (${states})
      AND NOT EXISTS (
        SELECT 1 FROM inbox_broadcast_runs runs WHERE runs.broadcast = entry.broadcast
        AND runs.run = '${this.#run}' AND runs.started_at < entry.written_at
      ))`;
  }

  /** Runs `work` while telling other runs that this one is alive. */
  async whileAlive(work: () => Promise<void>): Promise<void> {
    const { now } = this.#database.dialect;
    const liveFor = (ms: number): Promise<unknown> =>
      this.#database.transaction((query) =>
        query(
          `INSERT INTO inbox_broadcast_runs (broadcast, run, started_at, alive_until)
           VALUES (?, ?, ${now}, ${now} + ?)
           ON CONFLICT (broadcast, run) DO UPDATE SET alive_until = excluded.alive_until`,
          [this.#broadcast, this.#run, ms],
        )
      );
    let beat = liveFor(LEASE_MS);
    await beat;
    // A missed beat sends nothing twice, and a store that is down stops the run at its next claim.
    const timer = setInterval(() => beat = liveFor(LEASE_MS).catch(() => {}), LEASE_MS / 4);
    try {
      await work();
    } finally {
      clearInterval(timer);
      await beat.then(() => liveFor(0)).catch(() => {});
    }
  }

  /** Whether there have been other runs, and when the first began. */
  async history(): Promise<Pick<BroadcastReport, "resumed" | "startedAt">> {
    const runs = await this.#database.read<{ run: string; started_at: number }>(
      "SELECT run, started_at FROM inbox_broadcast_runs WHERE broadcast = ? ORDER BY started_at",
      [this.#broadcast],
    );
    const resumed = runs.some(({ run }) => run !== this.#run);
    return compact({ resumed, startedAt: runs[0] && toTime(runs[0].started_at) });
  }

  /** Brings rows that this run has not sent up to date with other runs and with the opt-outs. */
  async review(rows: readonly Row[]): Promise<void> {
    const { read } = this.#database;
    const addresses = rows.map(({ report }) => report.to);
    const optedOut = await optedOutAmong(read, addresses);
    const found = await inSlices(addresses, (slice) =>
      read<Entry>(
        `SELECT address, ${this.#state} AS state, ${this.#retryable} AS retryable, content, outcome
         FROM inbox_broadcast_entries entry
         WHERE broadcast = ? AND address IN (${placeholders(slice)})`,
        [this.#broadcast, ...slice],
      ));
    const entries = new Map(found.map((entry) => [entry.address, entry]));

    for (const row of rows) {
      const { report } = row;
      const entry = entries.get(report.to);
      row.inDoubt = entry?.state === "unknown";
      if (!entry || entry.retryable) {
        if (optedOut.has(report.to)) mark(report, "skipped", "opted out");
        else report.state = "pending";
      } else if (entry.state === "sending") {
        report.state = "sending";
      } else {
        const { state, content, outcome } = entry;
        Object.assign(
          report,
          { state, content: fromColumn(content), earlier: true },
          JSON.parse(outcome),
        );
        if (state === "unknown") report.reason ??= INTERRUPTED;
      }
    }
  }

  /**
   * Marks rows as being sent by this run, and returns those that it won. The rest have just opted
   * out, or belong to another run. Nothing is sent without this mark on disk, so nobody gets two.
   */
  claim(rows: readonly Row[]): Promise<Row[]> {
    return this.#database.transaction(async (query) => {
      const optedOut = await optedOutAmong(query, rows.map(({ report }) => report.to));
      const willing = rows.filter(({ report }) => !optedOut.has(report.to));
      const won = await this.#write(
        query,
        willing,
        `${OWN_ENTRY} OR ${this.#retryable}`,
      );
      return rows.filter(({ report }) => won.has(report.to));
    });
  }

  /** Records what became of claimed rows. */
  async settle(rows: readonly Row[]): Promise<void> {
    await this.#database.transaction((query) => this.#write(query, rows, OWN_ENTRY));
  }

  /** Gives back claimed rows that this run certainly did not send. Those in doubt stay so. */
  async release(rows: readonly Row[]): Promise<void> {
    const untouched = rows.filter(({ inDoubt }) => !inDoubt).map(({ report }) => report.to);
    const doubted = rows.filter(({ inDoubt }) => inDoubt)
      .map(({ report }): Row => ({ report: { ...report, state: "unknown" } }));
    await this.#database.transaction(async (query) => {
      await this.#write(query, doubted, OWN_ENTRY);
      await inSlices(untouched.sort(), (slice) =>
        query(
          `DELETE FROM inbox_broadcast_entries
           WHERE broadcast = ? AND run = ? AND address IN (${placeholders(slice)})`,
          [this.#broadcast, this.#run, ...slice],
        ));
    });
  }

  /**
   * Writes rows, over an existing entry only where `mayReplace` holds, and returns who was written.
   */
  async #write(query: Query, rows: readonly Row[], mayReplace: string): Promise<Set<string>> {
    const reports = rows.map(({ report }) => report).sort((a, b) => compareText(a.to, b.to));
    const written = await insertRows<{ address: string }>(
      query,
      reports.map(({ to, state, content, provider, messageId, reason }) => [
        this.#broadcast,
        to,
        this.#run,
        state === "pending" ? "sending" : state,
        toColumn(content),
        JSON.stringify({ provider, messageId, reason }),
      ]),
      `(?, ?, ?, ?, ?, ?, ${this.#database.dialect.now})`,
      (values) =>
        `INSERT INTO inbox_broadcast_entries AS entry
         (broadcast, address, run, state, content, outcome, written_at)
         VALUES ${values} ON CONFLICT (broadcast, address) DO UPDATE SET run = excluded.run,
         state = excluded.state, content = excluded.content, outcome = excluded.outcome,
         written_at = excluded.written_at WHERE ${mayReplace} RETURNING address`,
    );
    return new Set(written.map(({ address }) => address));
  }
}
