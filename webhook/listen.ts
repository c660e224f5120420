import { setTimeout } from "node:timers/promises";
import { describe, UserError } from "../cli/command.ts";

/** How long the last replies get to leave. */
const FLUSH_MS = 1_000;

type Handler = (request: Request) => Response | Promise<Response>;

/** Where to listen, and the setting to change when that fails. */
export interface Address {
  host: string;
  port: number;
  portSetting: string;
}

/** A running server. Disposing of it turns new requests away, and waits for those in flight. */
export interface Listener extends AsyncDisposable {
  url: string;
}

/** Starts `Deno.serve`, with a graceful stop. */
export function listen(address: Address, handler: Handler): Listener {
  let inFlight = 0;
  let draining: PromiseWithResolvers<void> | undefined;

  const server = serve(address, async (request) => {
    if (draining) {
      const headers = { "retry-after": "5", connection: "close" };
      return Response.json({ message: "The server is stopping." }, { status: 503, headers });
    }
    inFlight++;
    try {
      return await handler(request);
    } finally {
      if (--inFlight === 0) onIdle();
    }
  });
  const onIdle = (): void => draining?.resolve();

  const { host } = address;
  return {
    url: `http://${host.includes(":") ? `[${host}]` : host}:${server.addr.port}`,
    async [Symbol.asyncDispose](): Promise<void> {
      // `shutdown` alone would cut off the bodies that are still arriving.
      draining = Promise.withResolvers();
      if (inFlight > 0) await draining.promise;
      // It also waits for clients that were refused and still hold a body back, so it gets a limit.
      await Promise.race([server.shutdown(), setTimeout(FLUSH_MS, undefined, { ref: false })]);
    },
  };
}

function serve(
  { host, port, portSetting }: Address,
  handler: Handler,
): Deno.HttpServer<Deno.NetAddr> {
  try {
    return Deno.serve({ hostname: host, port, onListen() {} }, handler);
  } catch (error) {
    throw new UserError(
      error instanceof Deno.errors.AddrInUse
        ? `Port ${port} is already in use: stop the other program, or set ${portSetting}`
        : `Cannot listen on ${host}:${port}; check HOST and ${portSetting} (${describe(error)})`,
    );
  }
}
