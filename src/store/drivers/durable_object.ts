/**
 * The inbox's store in a Cloudflare Durable Object, on the object's own SQLite. It needs no
 * compatibility flag.
 *
 * @module
 */

import { check } from "../../core/validate.ts";
import {
  type Database,
  type Dialect,
  type Query,
  type SqlValue,
  withDialect,
} from "../database.ts";
import { prepare } from "../open.ts";
import type { InboxStore, OpenOptions } from "../store.ts";
import { SQLITE } from "./sqlite_dialect.ts";

const DIALECT: Dialect = { ...SQLITE, maxParameters: 100 };

/** The part of Cloudflare's `DurableObjectStorage` that the store uses. */
export interface ObjectStorage {
  /** The object's SQLite. Its class must be among the `new_sqlite_classes`. */
  sql: {
    /** Runs a statement. */
    exec(query: string, ...bindings: Array<string | number | null>): { toArray(): unknown[] };
  };
  /** Commits all that `work` does, or none of it. */
  transaction<T>(work: () => Promise<T>): Promise<T>;
  /** When the alarm is set for. */
  getAlarm(): Promise<number | null>;
  /** Sets the alarm. */
  setAlarm(time: number): Promise<void>;
}

/** All the stores on one object take their turns in one queue. */
const databases = new WeakMap<ObjectStorage, Database>();

/**
 * Opens the inbox in a Durable Object, creating or migrating its tables. Whenever it stores work,
 * it sets the object's alarm in the same transaction, so `alarm()` only has to call `inbox.drain`
 * and `outbox.drain`. It moves an alarm of yours only to an earlier time. Do the same, since an
 * object has one alarm, and a later time of yours would make due messages wait.
 *
 * @example
 * ```ts
 * import { type ObjectStorage, openDurableObjectStore } from "@messaging/sdk/durable-object";
 * import { Inbox } from "@messaging/sdk/inbox";
 *
 * export async function openInbox(ctx: { storage: ObjectStorage }) {
 *   return new Inbox(await openDurableObjectStore(ctx.storage));
 * }
 * ```
 *
 * @throws {InboxError} If a newer release wrote the tables.
 */
export async function openDurableObjectStore(
  storage: ObjectStorage,
  options: OpenOptions = {},
): Promise<InboxStore> {
  check(
    typeof storage?.sql?.exec === "function",
    "openDurableObjectStore needs ctx.storage of a Durable Object that is among the " +
      "new_sqlite_classes",
  );
  const database = databases.get(storage) ?? databaseOn(storage);
  databases.set(storage, database);
  await prepare(database, options);
  return { database, close: () => Promise.resolve() };
}

function databaseOn(storage: ObjectStorage): Database {
  let last: Promise<unknown> = Promise.resolve();
  /**
   * Runs reads and transactions one at a time. The object's other code keeps running during a
   * transaction, and would otherwise see rows that may yet be rolled back.
   */
  function inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    const result = last.then(work);
    last = result.catch(() => {});
    return result;
  }
  const run = <Row>(sql: string, parameters: readonly SqlValue[] = []): Row[] =>
    storage.sql.exec(sql, ...parameters).toArray() as Row[];

  async function setAlarmBy(time: number): Promise<void> {
    if (time === Infinity) return;
    const alarm = await storage.getAlarm() ?? Infinity;
    // An alarm in the past may be about to ring, or the host may have given up on it. Setting it
    // again is right for both.
    if (alarm < Date.now()) await storage.setAlarm(Date.now());
    else if (time < alarm) await storage.setAlarm(Math.max(time, 1));
  }

  async function runWithAlarm<T>(work: (query: Query) => Promise<T>): Promise<T> {
    let earliest = Infinity;
    const query = withDialect(DIALECT, (sql, parameters) => Promise.resolve(run(sql, parameters)));
    const result = await work(
      Object.assign(query, { wakeAt: (time: number) => earliest = Math.min(earliest, time) }),
    );
    await setAlarmBy(earliest);
    return result;
  }

  return {
    read: withDialect(DIALECT, (sql, parameters) => inTurn(() => run(sql, parameters))),
    transaction: (work) => inTurn(() => storage.transaction(() => runWithAlarm(work))),
    wakeAt: (time) => inTurn(() => setAlarmBy(time)),
  };
}
