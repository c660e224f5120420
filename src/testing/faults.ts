import { sleep } from "../core/timing.ts";

/** Something that goes wrong with a request, in place of the simulator's normal reply. */
export interface Fault {
  /** Affects only requests with this method. */
  method?: string;
  /** Affects only requests whose path starts with this, such as `"/messages"`. */
  path?: string;
  /**
   * How many matching requests to let through first.
   * @default 0
   */
  skip?: number;
  /**
   * How many requests to affect. `Infinity` is all of them.
   * @default 1
   */
  times?: number;
  /** Waits this long first. With nothing else set, the request then succeeds. */
  delayMs?: number;
  /** Answers with this status. */
  status?: number;
  /** The headers of that answer, such as `Retry-After`. */
  headers?: Record<string, string>;
  /** The body of that answer. By default it is a JSON error. */
  body?: string;
  /** Makes `fetch` reject, as for a connection that was `"refused"` or `"dropped"` half-way. */
  connection?: "refused" | "dropped";
  /**
   * Carries the request out before failing, so that only its reply is lost.
   * @default false
   */
  afterEffect?: boolean;
}

/** The faults that are still to happen. */
export class Faults {
  readonly #waiting: Array<Fault & { skip: number; times: number }> = [];

  add(fault: Fault): void {
    this.#waiting.push({ ...fault, skip: fault.skip ?? 0, times: fault.times ?? 1 });
  }

  /** Answers a request through `serve`, unless a fault gets in the way. */
  async apply(request: Request, serve: () => Promise<Response>): Promise<Response> {
    const fault = this.#take(request);
    if (!fault) return await serve();
    const served = fault.afterEffect ? await serve() : undefined;
    if (fault.delayMs) await sleep(fault.delayMs, request.signal);
    if (fault.connection) {
      const code = fault.connection === "refused" ? "ECONNREFUSED" : "ECONNRESET";
      throw Object.assign(new TypeError(`The connection was ${fault.connection}`), { code });
    }
    if (fault.status === undefined) return served ?? await serve();
    const init = { status: fault.status, headers: fault.headers };
    if (fault.body !== undefined) return new Response(fault.body || null, init);
    return Response.json({ [fault.status === 400 ? "error" : "message"]: "Injected fault" }, init);
  }

  #take({ method, url }: Request): Fault | undefined {
    const { pathname } = new URL(url);
    for (const fault of this.#waiting) {
      const matches = (fault.method?.toUpperCase() ?? method) === method &&
        pathname.startsWith(fault.path ?? "");
      if (!matches || fault.times <= 0) continue;
      if (fault.skip > 0) {
        fault.skip--;
        continue;
      }
      fault.times--;
      return fault;
    }
    return undefined;
  }
}
