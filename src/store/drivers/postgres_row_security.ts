// Row-level security hides rows with no error, and a hidden opt-out would get its person a text. So
// a statement fails if any policy applies to it. That is decided anew for each, since a policy can
// come at any time, and nothing is kept in the session, which PgBouncer shares.

import { fieldsOf } from "../../core/json.ts";
import { type Query, type SqlValue, withDialect } from "../database.ts";
import { InboxError } from "../store.ts";

/** In a transaction of our own, this has the server fail where it would have hidden rows. */
export const FAIL_ON_ROW_SECURITY = "SET LOCAL row_security = off";

/** Adds the remedy to the error that {@link FAIL_ON_ROW_SECURITY} brings about. */
export function explainRowSecurity(error: unknown): never {
  // The code is that of any missing privilege, and the message may be in any language.
  const { routine, message } = fieldsOf(error);
  throw routine === "check_enable_rls" ? refusal(`${message}`) : error;
}

/**
 * Guards statements for which that setting cannot be made: a lone read has no transaction, and the
 * caller's transaction may rely on policies of its own. The question follows the statement, so that
 * it also finds a policy that came just before.
 */
export function refusingRowSecurity(query: Query): Query {
  return withDialect(query.dialect, async <Row>(sql: string, values?: readonly SqlValue[]) => {
    const rows = await query<Row>(sql, values);
    const tables = sql.match(/(?<=\b(?:FROM|INTO|UPDATE|JOIN)\s+)inbox_\w+/g);
    if (!tables) return rows;
    const [hidden] = await query<{ name: string }>(
      `SELECT name FROM unnest(string_to_array(?, ',')) AS name
       WHERE row_security_active(:schema || '.' || name)`,
      [tables.join()],
    );
    if (hidden) throw refusal(`it is on for ${hidden.name}`);
    return rows;
  });
}

function refusal(detail: string): InboxError {
  return new InboxError(
    "incompatible_store",
    `Row-level security could hide the inbox's rows from this role (${detail}). Disable it on ` +
      "the inbox's tables, or connect as their owner without FORCE, or as a role with BYPASSRLS",
  );
}
