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

/** What opening a store may change. Turn both off in a program that only reads. */
export interface OpenOptions {
  /**
   * Whether to create an inbox where there is none.
   * @default true
   */
  create?: boolean;
  /**
   * Whether to bring an older inbox to this release's format.
   * @default true
   */
  migrate?: boolean;
}

/** The inbox cannot do what was asked. Errors from the database driver pass through as they are. */
export class InboxError extends MessagingError {
  /** The name of the class. */
  override name = "InboxError";
  /**
   * `"overloaded"` when too many requests are waiting for the store, `"incompatible_store"` when
   * this release cannot use the database, `"outdated_store"` when it may not migrate it, and
   * `"missing_store"` when there is no inbox, or its file has gone.
   */
  override readonly code: "overloaded" | "incompatible_store" | "outdated_store" | "missing_store";

  /** Builds the error, for example to throw it from a test double. */
  constructor(code: InboxError["code"], message: string) {
    super(message);
    this.code = code;
  }
}
