import { readAtMost } from "../core/bytes.ts";
import { Refused } from "./refusal.ts";

/** Reads a stranger's request, and throws a {@link Refused} if it is too large or too slow. */
export async function readRequestBody(
  request: Request,
  maxBytes: number,
  timeoutMs: number,
): Promise<Uint8Array> {
  const { headers } = request;
  const length = headers.get("content-length");
  if (Number(length) > maxBytes) throw tooLarge(maxBytes);
  // An HTTP server holds a request to the length that it declares. One that a program has built, or
  // has unpacked, is counted as it is read, which is much slower.
  const bounded = length && headers.has("host") && !headers.has("transfer-encoding") &&
    !headers.has("content-encoding");
  const reader = bounded ? undefined : request.body?.getReader();
  const reading = bounded ? request.arrayBuffer() : readAtMost(reader, maxBytes);

  let body: ArrayBuffer | Uint8Array | undefined;
  reading.then((bytes) => body = bytes, () => {});
  // A short body has come with its headers, and is here before a timer would be worth its cost.
  for (let turns = 0; turns < 3 && !body; turns++) await undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  try {
    body ??= await new Promise((resolve, reject) => {
      reading.then(
        resolve,
        () => reject(new Refused(400, "the connection broke before the body was complete")),
      );
      timer = setTimeout(() => {
        reject(new Refused(408, `the body took more than ${timeoutMs} ms to arrive`));
        reader?.cancel().catch(() => {});
      }, timeoutMs);
    });
  } finally {
    clearTimeout(timer);
  }
  if (!body || body.byteLength > maxBytes) throw tooLarge(maxBytes);
  return ArrayBuffer.isView(body) ? body : new Uint8Array(body);
}

/** Undoes a body's `Content-Encoding`, within the same limit on its size. */
export async function unpack(
  body: Uint8Array,
  encoding: string,
  maxBytes: number,
): Promise<Uint8Array> {
  const format = encoding.trim().toLowerCase().replace(/^x-/, "");
  // A gateway may have unpacked the body and left the header, and some senders name a charset here.
  if (/^(identity|utf-?8)$/.test(format) || format === "gzip" && body[0] !== 0x1f) return body;
  if (format !== "gzip" && format !== "deflate") {
    throw new Refused(415, "the body is compressed, but not with gzip or deflate");
  }
  const stream = new Blob([body as BlobPart]).stream().pipeThrough(new DecompressionStream(format));
  const unpacked = await readAtMost(stream.getReader(), maxBytes).catch(() => {
    throw new Refused(400, `the body is not valid ${format}`);
  });
  if (!unpacked) throw tooLarge(maxBytes);
  return unpacked;
}

function tooLarge(maxBytes: number): Refused {
  return new Refused(413, `the body is over ${maxBytes} bytes`);
}
