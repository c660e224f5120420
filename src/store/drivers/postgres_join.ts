// Runs the store's statements in a transaction that the caller has open on the same database.

import { check } from "../../core/validate.ts";
import type { Query } from "../database.ts";
import { runnerFor } from "./caller_transaction.ts";
import { queryInSchema } from "./postgres_dialect.ts";

/** Makes the `join` of the store that `read` reads from, whose tables are in `schema`. */
export async function prepareJoin(
  read: Query,
  schema: string,
): Promise<(transaction: unknown) => Promise<Query>> {
  let ours = await readIdentity(read);
  return async (transaction) => {
    const query = queryInSchema(schema, runnerFor(transaction, "PostgreSQL"));
    const theirs = await readIdentity(query);
    // Our identity is read again only if theirs differs, as it does after a restart of the server.
    // Reading it every time could wait for ever, since the caller may hold the pool's last
    // connection.
    if (theirs !== ours) ours = await readIdentity(read);
    check(theirs === ours, "The transaction is on another database than the inbox");
    return query;
  };
}

/** Tells one database from another, also from a copy of it on another server. */
async function readIdentity(query: Query): Promise<string | undefined> {
  const [row] = await query<{ name: string }>(
    "SELECT current_database() || ' ' || extract(epoch FROM pg_postmaster_start_time()) AS name",
  );
  return row?.name;
}
