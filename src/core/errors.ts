// Fields that a constructor sets are only declared, so that bundles do not define them twice.

/** What every {@link MessagingError} may be built with. */
export interface MessagingErrorOptions {
  /** The error that led to this one. */
  cause?: unknown;
  /** See {@link MessagingError.outcomeUnknown}. */
  outcomeUnknown?: boolean;
  /** See {@link MessagingError.explanation}. */
  explanation?: string;
}

/** The base of every error that the SDK throws. Switch on `code`, or use `instanceof`. */
export class MessagingError extends Error {
  /** The name of the class, which survives minification. */
  override name = "MessagingError";
  /** Identifies the kind of failure. Unlike `message`, it is the same in every release. */
  readonly code: string = "messaging";
  /**
   * `true` when a send or a create may have taken effect despite the error. Repeating the call
   * could then text someone twice, so look for the message first.
   */
  declare readonly outcomeUnknown: boolean;
  /**
   * What `message` says after it has named a request or a field: the provider's own words, what
   * became of a request that got no reply, or the rule that the field broke.
   */
  declare readonly explanation?: string;

  /** Builds the error, for example to throw it from a test double. */
  constructor(message: string, options?: MessagingErrorOptions) {
    super(message, options);
    this.outcomeUnknown = options?.outcomeUnknown ?? false;
    this.explanation = options?.explanation;
  }
}

/** An argument or option is wrong. No request was made. */
export class ValidationError extends MessagingError {
  /** The name of the class. */
  override name = "ValidationError";
  /** Always `"validation"`. */
  override readonly code = "validation";
  /** The option at fault, such as `"from"` or `"mediaUrls[0]"`, where the error names one. */
  declare readonly field?: string;
}

/** The server could not be reached, or the connection broke before the reply was complete. */
export class ConnectionError extends MessagingError {
  /** The name of the class. */
  override name = "ConnectionError";
  /** Always `"connection"`. */
  override readonly code = "connection";
}

/** A deadline set by `timeoutMs` passed. */
export class TimeoutError extends MessagingError {
  /** The name of the class. */
  override name = "TimeoutError";
  /** Always `"timeout"`. */
  override readonly code = "timeout";
}

/** The HTTP reply that an error describes. */
export interface ReplyDetails extends MessagingErrorOptions {
  /** The HTTP status. */
  status: number;
  /** The reply's headers. */
  headers: Headers;
  /** The reply's JSON, or the start of its text. */
  body?: unknown;
  /** The wait that `Retry-After` asked for. */
  retryAfterMs?: number;
}

/** The server answered, but with something that is not this API's reply, such as a login page. */
export class UnexpectedResponseError extends MessagingError {
  /** The name of the class. */
  override name = "UnexpectedResponseError";
  /** Always `"unexpected_response"`. */
  override readonly code = "unexpected_response";
  /** The HTTP status, when one reply is to blame. */
  declare readonly status?: number;
  /** That reply's JSON, or the start of its text. */
  declare readonly body?: unknown;

  /** Builds the error, for example to throw it from a test double. */
  constructor(message: string, reply?: ReplyDetails) {
    super(message, reply);
    this.status = reply?.status;
    this.body = reply?.body;
  }
}

/** The server answered with a status outside 200 to 299. */
export class ApiError extends MessagingError {
  /** The name of the class. */
  override name = "ApiError";
  /** `"api"`, unless a subclass matches the status. */
  override readonly code: string = "api";
  /** The HTTP status. */
  declare readonly status: number;
  /** The reply's headers. */
  declare readonly headers: Headers;
  /** The reply's JSON, or the start of its text when it is long or not JSON. */
  declare readonly body: unknown;
  /** The wait that the server asked for in `Retry-After`, if it did. */
  declare readonly retryAfterMs?: number;

  /** Builds the error, for example to throw it from a test double. */
  constructor(message: string, reply: ReplyDetails) {
    super(message, reply);
    this.status = reply.status;
    this.headers = reply.headers;
    this.body = reply.body;
    this.retryAfterMs = reply.retryAfterMs;
  }
}

/** 400: the server refused the input. */
export class BadRequestError extends ApiError {
  /** The name of the class. */
  override name = "BadRequestError";
  /** Always `"bad_request"`. */
  override readonly code = "bad_request";
}

/** 401 or 403: the credentials are wrong, or do not allow this call. */
export class AuthenticationError extends ApiError {
  /** The name of the class. */
  override name = "AuthenticationError";
  /** Always `"authentication"`. */
  override readonly code = "authentication";
}

/** 404: nothing has that id. */
export class NotFoundError extends ApiError {
  /** The name of the class. */
  override name = "NotFoundError";
  /** Always `"not_found"`. */
  override readonly code = "not_found";
}

/** 429: too many requests. The call had no effect; `retryAfterMs` may say when to repeat it. */
export class RateLimitError extends ApiError {
  /** The name of the class. */
  override name = "RateLimitError";
  /** Always `"rate_limit"`. */
  override readonly code = "rate_limit";
}

/** 500 to 599: the server, or a proxy before it, failed. */
export class ServerError extends ApiError {
  /** The name of the class. */
  override name = "ServerError";
  /** Always `"server"`. */
  override readonly code = "server";
}
