import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { connect, createServer as createTcpServer } from "node:net";
import { text } from "node:stream/consumers";
import { defer } from "./tools.ts";
import { until } from "./wait.ts";

/**
 * A loopback server that records each request, then calls `respond(request, response)`. What that
 * returns, if anything, is sent as JSON. It is `node:http` so that tests can break the socket.
 */
export async function recordingServer(t, respond) {
  const requests = [];
  const server = createServer(async (incoming, response) => {
    const { method, url, headers } = incoming;
    const body = await text(incoming).catch(() => undefined);
    if (body === undefined) return;
    const request = { method, url, headers, body };
    requests.push(request);
    response.setHeader("content-type", "application/json");
    const json = await respond(request, response);
    if (json?.constructor === Object) response.end(JSON.stringify(json));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  defer(t, () => {
    server.closeAllConnections();
    server.close();
  });
  return { url: `http://127.0.0.1:${server.address().port}`, requests };
}

/** Serves a fetch handler on loopback, and returns its URL. */
export function serve(t, handler, port = 0) {
  const server = Deno.serve({ hostname: "127.0.0.1", port, onListen() {} }, (r) => handler(r));
  defer(t, () => server.shutdown());
  return `http://127.0.0.1:${server.addr.port}`;
}

/** A port that is free now. It is below the range from which the system hands out port 0. */
export function freePort() {
  while (true) {
    const port = 12_000 + Math.floor(Math.random() * 18_000);
    try {
      Deno.listen({ hostname: "127.0.0.1", port }).close();
      return port;
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    }
  }
}

/** A bare socket to `url`, for requests that `fetch` would not make. */
export async function rawSocket(t, url) {
  const socket = connect(Number(new URL(url).port), "127.0.0.1");
  const state = { received: "", closed: false, write: (data) => socket.write(data), socket };
  socket.on("data", (chunk) => state.received += chunk);
  socket.on("error", () => {}).on("close", () => state.closed = true);
  defer(t, () => socket.destroy());
  await once(socket, "connect");
  return state;
}

/**
 * Sends the head of a request, and gives the socket once the server's handler is waiting for the
 * body. A reply on another connection would not prove that this one has been read.
 */
export async function openRequest(t, url, head) {
  const client = await rawSocket(t, url);
  client.write(`${head}\r\nExpect: 100-continue\r\n\r\n`);
  await until(() => client.received.endsWith("\r\n\r\n") || client.closed);
  assert.match(client.received, /^HTTP\/1.1 100 /);
  client.received = "";
  return client;
}

/**
 * A proxy to a loopback server. After `silenceAt(text)`, the next connection to send that text
 * passes nothing more in either direction, and stays open.
 */
export async function faultyProxy(t, target) {
  const url = new URL(target);
  const { port } = url;
  const sockets = [];
  let trap;
  const server = createTcpServer((client) => {
    const upstream = connect(Number(port), "127.0.0.1");
    let silent = false;
    client.on("data", (chunk) => {
      if (trap && chunk.includes(trap.text)) {
        trap.resolve();
        [silent, trap] = [true, undefined];
      }
      if (!silent) upstream.write(chunk);
    });
    upstream.on("data", (chunk) => silent || client.write(chunk));
    for (const [one, other] of [[client, upstream], [upstream, client]]) {
      sockets.push(
        one.setNoDelay().on("error", () => {}).on("close", () => silent || other.destroy()),
      );
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = () => {
    for (const socket of sockets) socket.destroy();
    server.close();
  };
  defer(t, close);
  return {
    close,
    url: Object.assign(url, { port: server.address().port }).href,
    silenceAt: (text) => new Promise((resolve) => trap = { text, resolve }),
  };
}
