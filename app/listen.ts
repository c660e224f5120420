import { errorText } from "./text.ts";

/** How long the last replies get to leave. */
const FLUSH_MS = 1_000;

type RequestHandler = (request: Request) => Response | Promise<Response>;

/** Where to listen, and what an error should call the port. */
export interface ListenAddress {
  host: string;
  port: number;
  portName: string;
}

/** A running server. Disposing of it turns new requests away, and waits for those in flight. */
export interface Listener extends AsyncDisposable {
  url: string;
}

/** Whether only this machine can reach `host`. */
export function isLoopback(host: string): boolean {
  return /^(localhost|::1|127(\.\d{1,3}){3})$/i.test(host);
}

/** Starts `Deno.serve`, with a graceful stop. */
export function listen(address: ListenAddress, handler: RequestHandler): Listener {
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
      inFlight--;
      if (!inFlight) onIdle();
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
      await new Promise((resolve) => {
        const limit = setTimeout(resolve, FLUSH_MS);
        server.shutdown().then(resolve, resolve).finally(() => clearTimeout(limit));
      });
    },
  };
}

function serve(
  { host, port, portName }: ListenAddress,
  handler: RequestHandler,
): Deno.HttpServer<Deno.NetAddr> {
  try {
    return Deno.serve({ hostname: host, port, onListen() {} }, handler);
  } catch (error) {
    throw new Error(
      error instanceof Deno.errors.AddrInUse
        ? `Port ${port} is already in use: stop the other program, or set ${portName}`
        : `Cannot listen on ${host}:${port}; check the host and ${portName} (${errorText(error)})`,
    );
  }
}
