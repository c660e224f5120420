import type { Provider, WebhookEvent } from "../model/events.ts";

/** A request whose body has been read, within the handler's limits. */
export interface WebhookRequest {
  /** The HTTP method, in upper case. */
  readonly method: string;
  /** The URL as this server saw it, which a proxy may have changed. */
  readonly url: string;
  /** The request's headers. */
  readonly headers: Headers;
  /** The body's exact bytes. */
  readonly body: Uint8Array;
}

/** Records why a request is not authentic, for your logs, and returns `false`. */
export type Refuse = (reason: string) => false;

/** Authenticates one provider's requests, and turns them into events. */
export interface WebhookSource {
  /** The name that its events carry. */
  readonly provider: Provider;
  /**
   * The HTTP methods that the provider uses. Others get 405.
   * @default ["POST"]
   */
  readonly methods?: readonly string[];
  /** The `WWW-Authenticate` header of a 401. Some senders give their credentials only after one. */
  readonly challenge?: string;
  /**
   * Whether the request is authentic; anything but `true` gets 401. Return `refuse("…")` instead of
   * `false` to give `onRefused` a reason, and keep credentials out of it.
   */
  verify(request: WebhookRequest, refuse: Refuse): boolean | Promise<boolean>;
  /**
   * For a provider that sometimes leaves out a signature, and repeats a webhook only after a 5xx.
   * If this is true of a request that `verify` refused, it gets 503 in place of 401.
   */
  isUnsigned?(headers: Headers): boolean;
  /**
   * The events of a verified request. A `SyntaxError` from it gets 400, and any other error 422.
   */
  parse(request: WebhookRequest): WebhookEvent[] | Promise<WebhookEvent[]>;
  /**
   * The reply to a request that was handled, for a provider that wants its own form.
   * @default a 200 with a short JSON message
   */
  acknowledge?(events: readonly WebhookEvent[]): Response;
}
