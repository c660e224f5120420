import { readAtMost } from "../core/bytes.ts";
import { Refused } from "./refusal.ts";

/** Reads a stranger's request, and throws a {@link Refused} if it is too large or too slow. */
export async function readRequestBody(
  request: Request,
  maxBytes: number,
  timeoutMs: number,
): Promise<Uint8Array> {
  const tooLarge = (): Refused => new Refused(413, `the body is over ${maxBytes} bytes`);
  if (Number(request.headers.get("content-length")) > maxBytes) throw tooLarge();

  const reader = request.body?.getReader();
  let late = false;
  const timer = setTimeout(() => {
    late = true;
    // Cancelling ends the read that is waiting.
    reader?.cancel().catch(() => {});
  }, timeoutMs);
  let body: Uint8Array | undefined;
  try {
    body = await readAtMost(reader, maxBytes);
  } catch {
    if (!late) throw new Refused(400, "the connection broke before the body was complete");
  } finally {
    clearTimeout(timer);
  }
  if (late) throw new Refused(408, `the body took more than ${timeoutMs} ms to arrive`);
  if (!body) throw tooLarge();
  return body;
}
