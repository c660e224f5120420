import { MessagingError } from "../core/errors.ts";
import type { Database } from "./database.ts";

/** Where an inbox keeps its data. Get one from `openSqliteStore` or `openPostgresStore`. */
export interface InboxStore {
  /**
   * For the SDK alone; it may change in any release.
   * @internal
   */
  readonly database: Database;
  /** Lets go of the database. A PostgreSQL pool is yours, and stays open. */
  close(): Promise<void>;
}

/** The inbox cannot do what was asked. Errors from the database driver pass through as they are. */
export class InboxError extends MessagingError {
  /** The name of the class. */
  override name = "InboxError";
  /**
   * `"overloaded"` when too many requests are waiting for the store, and `"incompatible_store"`
   * when this release cannot use the database.
   */
  override readonly code: "overloaded" | "incompatible_store";

  /** Builds the error, for example to throw it from a test double. */
  constructor(code: InboxError["code"], message: string) {
    super(message);
    this.code = code;
  }
}
