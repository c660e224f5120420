/** Headers as Node and Lambda give them. */
export type HeaderRecord = Readonly<Record<string, string | readonly string[] | undefined>>;

/**
 * Builds a `Request` from a host's parts. Gives `undefined` for one that the Fetch API refuses,
 * such as a malformed `Host`: that is the sender's doing, and must not crash the server.
 */
export function toRequest(
  method: string,
  url: string,
  record: HeaderRecord,
  body: Uint8Array | ReadableStream<Uint8Array> | string,
): Request | undefined {
  try {
    const headers = new Headers();
    for (const [name, values] of Object.entries(record)) {
      // HTTP/2 lists its pseudo-headers among the real ones.
      if (name.startsWith(":")) continue;
      for (const value of [values ?? []].flat()) headers.append(name, value);
    }
    const hasBody = method !== "GET" && method !== "HEAD";
    // `duplex` is required beside a stream, but missing from TypeScript's `RequestInit`.
    const init = { method, headers, body: hasBody ? body : null, duplex: "half" };
    return new Request(url, init as RequestInit);
  } catch {
    return undefined;
  }
}

/** The reply to a request that {@link toRequest} could not build. */
export function malformedRequest(): Response {
  return Response.json({ message: "The request is malformed." }, { status: 400 });
}
