import { readAtMost, toText } from "../core/bytes.ts";
import { ConnectionError, TimeoutError, ValidationError } from "../core/errors.ts";
import { fieldsOf, parseJson } from "../core/json.ts";
import { notify } from "../core/notify.ts";
import type { ClientOptions, RequestOptions } from "./options.ts";
import { type CallContext, redact, replyError } from "./reply.ts";
import { neverConnected, retryDelayMs } from "./retry.ts";
import { sleep, withDeadline } from "../core/timing.ts";
import { checkField, requireCount, requireMs, requireUrl } from "../core/validate.ts";

const MAX_REPLY_BYTES = 16_777_216;

/** Where a client's requests go, and what they carry. */
export interface Service {
  /** Used unless the user gives `baseUrl`. */
  baseUrl: string;
  /** Lower-case names. */
  headers: Record<string, string>;
  /** Credentials to keep out of errors. */
  secrets: readonly string[];
}

/** One operation of an API. */
export interface Call<T> extends Partial<Omit<Service, "baseUrl">>, Pick<CallContext, "readError"> {
  method: "GET" | "POST" | "PATCH" | "DELETE";
  /** Follows the base URL. Already encoded, query included. */
  path: string;
  /** An object goes as JSON, a string as it is. */
  body?: object | string;
  /** Whether twice is the same as once. By default, true of everything but POST. */
  repeatable?: boolean;
  /** Whether a successful reply holds a credential, so that no error may quote it. */
  confidential?: boolean;
  /** Turns the reply's JSON into the result, and throws if it has the wrong shape. */
  read(reply: unknown): T;
}

/** Carries calls for every client: deadlines, retries and errors. */
export class Transport {
  // Private fields keep the credentials out of a printed client.
  readonly #options: ClientOptions;
  readonly #service: Service;

  constructor(service: Service, options: ClientOptions) {
    const url = requireUrl("baseUrl", options.baseUrl ?? service.baseUrl);
    const baseUrl = url.origin + url.pathname;
    checkField(
      "baseUrl",
      url.href === baseUrl,
      "must not contain credentials, a query or a fragment",
    );
    this.#options = { ...options };
    this.#service = {
      baseUrl: baseUrl.replace(/\/+$/, ""),
      headers: { accept: "application/json", ...ownHeaders(options.headers), ...service.headers },
      secrets: service.secrets,
    };
    this.#limits();
  }

  /** Makes the call, and repeats it for as long as that is safe and allowed. */
  async request<T>(call: Call<T>, options?: RequestOptions): Promise<T> {
    const { timeoutMs, maxRetries } = this.#limits(options);
    for (let attempt = 1;; attempt++) {
      try {
        return await this.#attempt(call, attempt, timeoutMs, options?.signal);
      } catch (error) {
        const delayMs = retryDelayMs(error, attempt);
        if (delayMs === undefined || attempt > maxRetries) throw error;
        await sleep(delayMs, options?.signal);
      }
    }
  }

  #limits(options?: RequestOptions): { timeoutMs: number; maxRetries: number } {
    const defaults = this.#options;
    return {
      timeoutMs: requireMs("timeoutMs", options?.timeoutMs ?? defaults.timeoutMs ?? 30_000),
      maxRetries: requireCount("maxRetries", options?.maxRetries ?? defaults.maxRetries ?? 2, 0),
    };
  }

  async #attempt<T>(
    call: Call<T>,
    attempt: number,
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<T> {
    signal?.throwIfAborted();
    const { method, path, repeatable = method !== "POST" } = call;
    // Called as a plain function: as a method, a browser's `fetch` throws "Illegal invocation".
    const { fetch = globalThis.fetch, onResponse } = this.#options;
    const url = this.#service.baseUrl + path;
    const init = requestInit(call, this.#service, repeatable);
    const label = `${method} ${path}`;
    const context = {
      ...call,
      label,
      repeatable,
      secrets: this.#service.secrets.concat(call.secrets ?? []),
    };
    const timeoutError = (): Error => {
      const explanation = `took more than ${timeoutMs} ms`;
      return new TimeoutError(`${label} ${explanation}`, {
        explanation,
        outcomeUnknown: !repeatable,
      });
    };

    const started = performance.now();
    let response: Response | undefined;
    try {
      return await withDeadline({ timeoutMs, signal, timeoutError }, async (signal) => {
        let body: string | undefined;
        try {
          response = await fetch(url, { ...init, signal });
          body = await readText(response);
        } catch (cause) {
          throw connectionError(context, url, cause);
        }
        return readReply(call, context, response, body);
      });
    } finally {
      const { status, headers } = response ?? {};
      const durationMs = performance.now() - started;
      notify(onResponse, { method, url, attempt, status, headers, durationMs });
    }
  }
}

function ownHeaders(headers: ClientOptions["headers"]): Record<string, string> {
  try {
    return Object.fromEntries(new Headers(headers));
  } catch {
    // The runtime's own error quotes the value, which may be a credential.
    throw new ValidationError("headers has a name or value that HTTP does not allow");
  }
}

function requestInit(call: Call<unknown>, service: Service, repeatable: boolean): RequestInit {
  const text = typeof call.body === "object" ? JSON.stringify(call.body) : call.body;
  return {
    method: call.method,
    headers: {
      ...service.headers,
      ...(text && { "content-type": "application/json" }),
      ...call.headers,
    },
    // When a kept-alive connection drops, Deno silently sends a string body again. It cannot do
    // that with a Blob. Elsewhere a Blob would only slow the request down.
    body: text && !repeatable && "Deno" in globalThis ? new Blob([text]) : text,
    // Following a redirect could repeat a send, or pass off another page as its result.
    redirect: "manual",
  };
}

function connectionError(context: CallContext, url: string, cause: unknown): ConnectionError {
  const { message } = fieldsOf(fieldsOf(cause).cause ?? cause);
  const reason = redact(String(message ?? cause), context.secrets);
  const explanation = `to ${new URL(url).host} failed: ${reason}`;
  return new ConnectionError(`${context.label} ${explanation}`, {
    cause,
    explanation,
    outcomeUnknown: !context.repeatable && !neverConnected(cause),
  });
}

/** A reply's text, or `undefined` if it is too long. */
async function readText(response: Response): Promise<string | undefined> {
  const { headers } = response;
  // HTTP holds a server to the length it declares, and reading by stream is slow on Deno.
  const length = headers.has("content-encoding") ? null : headers.get("content-length");
  if (length && Number(length) <= MAX_REPLY_BYTES) return await response.text();
  const bytes = await readAtMost(response.body?.getReader(), MAX_REPLY_BYTES);
  return bytes && toText(bytes);
}

function readReply<T>(
  call: Call<T>,
  context: CallContext,
  response: Response,
  text: string | undefined,
): T {
  if (text === undefined) throw replyError(context, response, "", "the reply is over 16 MiB");
  if (!response.ok) throw replyError(context, response, text);
  try {
    const json = text ? parseJson(text) : null;
    if (json === undefined) throw new TypeError("the reply is not JSON");
    return call.read(json);
  } catch (error) {
    throw replyError(context, response, call.confidential ? "" : text, (error as Error).message);
  }
}
