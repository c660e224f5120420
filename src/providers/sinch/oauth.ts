import { ApiError, AuthenticationError, TimeoutError } from "../../core/errors.ts";
import { fieldsOf } from "../../core/json.ts";
import type { ClientOptions, RequestOptions } from "../../http/options.ts";
import { withDeadline } from "../../core/timing.ts";
import { type Call, Transport } from "../../http/transport.ts";
import { MAX_TIMER_MS, requireMs, requireToken } from "../../core/validate.ts";
import { basicCredentials } from "../shared/credentials.ts";

const RENEW_EARLY_MS = 60_000;
const ASSUMED_LIFETIME_SECONDS = 3_600;

/** A project's access key, which the client exchanges for OAuth2 tokens. */
export interface SinchProjectKey {
  /** The project's id. */
  projectId: string;
  /** The access key's id. */
  keyId: string;
  /** The access key's secret. */
  keySecret: string;
  /**
   * Where `/oauth2/token` is. If you give `baseUrl`, it defaults to that, so that a client pointed
   * at a test server sends nothing to Sinch.
   * @default "https://auth.sinch.com"
   */
  authUrl?: string;
}

interface Token {
  value: string;
  renewAt: number;
}

/**
 * A transport whose calls carry an OAuth2 token. Concurrent calls share one, and one request for
 * it.
 */
export class OAuthTransport {
  readonly #api: Transport;
  readonly #auth: Transport;
  #token: Token | undefined;
  #fetching: Promise<Token> | undefined;

  constructor(baseUrl: string, options: SinchProjectKey & ClientOptions) {
    const keySecret = requireToken("keySecret", options.keySecret);
    const basic = basicCredentials(requireToken("keyId", options.keyId), keySecret);
    const secrets = [basic, keySecret];
    const headers = { "content-type": "application/json" };
    this.#api = new Transport({ baseUrl, headers, secrets }, options);
    this.#auth = new Transport(
      { baseUrl: "https://auth.sinch.com", headers: { authorization: `Basic ${basic}` }, secrets },
      { ...options, baseUrl: options.authUrl ?? options.baseUrl },
    );
  }

  /** Fetches a token, unless the one that it has is still good. */
  async prepare(options?: RequestOptions): Promise<void> {
    await this.#currentToken(options);
  }

  async request<T>(call: Call<T>, options?: RequestOptions): Promise<T> {
    for (let renewed = false;; renewed = true) {
      const token = await this.#currentToken(options);
      await options?.afterWait?.();
      const headers = { authorization: `Bearer ${token.value}` };
      const secrets = [token.value, ...call.secrets ?? []];
      try {
        return await this.#api.request({ ...call, headers, secrets }, options);
      } catch (error) {
        if (!(error instanceof AuthenticationError) || error.status !== 401) throw error;
        if (this.#token === token) this.#token = undefined;
        // A 401 had no effect, so even a send can go again with a new token.
        if (renewed || !/expired/i.test(error.headers.get("www-authenticate") ?? "")) throw error;
      }
    }
  }

  async #currentToken({ signal, timeoutMs = MAX_TIMER_MS }: RequestOptions = {}): Promise<Token> {
    if (this.#token && Date.now() < this.#token.renewAt) return this.#token;
    requireMs("timeoutMs", timeoutMs);
    const timeoutError = (): Error => new TimeoutError(`No access token came in ${timeoutMs} ms`);
    // A caller's signal ends its own wait, and not the request that others are waiting for too.
    return await withDeadline(
      { timeoutMs, signal, timeoutError },
      () => this.#fetching ??= this.#fetchToken().finally(() => this.#fetching = undefined),
    );
  }

  async #fetchToken(): Promise<Token> {
    try {
      return this.#token = await this.#auth.request({
        method: "POST",
        path: "/oauth2/token",
        headers: { "content-type": "application/x-www-form-urlencoded" },
        body: "grant_type=client_credentials",
        repeatable: true,
        confidential: true,
        read: readToken,
      });
    } catch (error) {
      // OAuth2 may refuse a key with any 4xx, which callers would take for a fault in their
      // message.
      throw error instanceof ApiError && error.status < 500 && error.status !== 429
        ? new AuthenticationError(error.message, error)
        : error;
    }
  }
}

function readToken(reply: unknown): Token {
  const { access_token, expires_in } = fieldsOf(reply);
  const lifetimeMs = (Number(expires_in) || ASSUMED_LIFETIME_SECONDS) * 1000;
  return {
    value: requireToken("access_token", access_token),
    renewAt: Date.now() + lifetimeMs - Math.min(RENEW_EARLY_MS, lifetimeMs / 2),
  };
}
