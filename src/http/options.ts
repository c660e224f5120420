/** The last argument of every call. Each option overrides the client's for that call. */
export interface RequestOptions {
  /**
   * Ends the call, which rejects with the signal's reason. A send that was already under way may
   * still be delivered.
   */
  signal?: AbortSignal;
  /**
   * The longest that one attempt may take, reading the reply included.
   * @default 30_000
   */
  timeoutMs?: number;
  /**
   * How many times to repeat a failed attempt. A send or a create is repeated only when it
   * certainly had no effect.
   * @default 2
   */
  maxRetries?: number;
  /**
   * A client awaits this before it sends, if it has first had to wait, as for a new token. The
   * outbox checks there that the recipient has not opted out meanwhile.
   * @internal
   */
  afterWait?: () => Promise<void>;
}

/** One HTTP attempt, as `onResponse` sees it. */
export interface Attempt {
  /** The HTTP method. */
  method: string;
  /** The full URL. It holds no credential. */
  url: string;
  /** 1 for the first attempt of a call, 2 for its first retry, and so on. */
  attempt: number;
  /** The reply's status. Absent when no reply came. */
  status?: number;
  /** The reply's headers. Absent when no reply came. */
  headers?: Headers;
  /** From the start of the request to the end of the reply, or to the failure. */
  durationMs: number;
}

/** The options that every client shares. */
export interface ClientOptions extends Omit<RequestOptions, "signal"> {
  /** Replaces the service's address. A path in it is kept, with or without a final slash. */
  baseUrl?: string;
  /**
   * Makes the requests: a simulator's `fetch`, or one that goes through a proxy. It must not retry
   * on its own. A send's body is a `Blob`, so read it with `await new Response(init.body).text()`.
   * @default globalThis.fetch
   */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** Extra headers for every request. They cannot replace `Authorization`. */
  headers?: Record<string, string>;
  /** Called after every attempt, for logs and metrics. An error from it is ignored. */
  onResponse?: (attempt: Attempt) => void;
}
