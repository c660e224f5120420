// The annotations let bundlers drop whichever of the two a program does not use.
const encoder = /* @__PURE__ */ new TextEncoder();
const decoder = /* @__PURE__ */ new TextDecoder();

/** The UTF-8 bytes of a string; bytes pass through. */
export function toBytes(data: string | Uint8Array): Uint8Array {
  return typeof data === "string" ? encoder.encode(data) : data;
}

/** Decodes UTF-8, putting U+FFFD in place of bytes that are not. */
export function toText(bytes: Uint8Array): string {
  return decoder.decode(bytes);
}

/** Joins chunks into one array. A single chunk, the usual case, is not copied. */
export function concat(chunks: readonly Uint8Array[]): Uint8Array {
  if (chunks.length === 1) return chunks[0]!;
  const joined = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    joined.set(chunk, offset);
    offset += chunk.length;
  }
  return joined;
}

/**
 * Reads a body to its end, or gives `undefined` as soon as it passes `maxBytes`. It counts what
 * arrives, because `Content-Length` may be absent or describe a compressed form.
 */
export async function readAtMost(
  reader: ReadableStreamDefaultReader<Uint8Array> | undefined,
  maxBytes: number,
): Promise<Uint8Array | undefined> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  while (reader) {
    const { done, value } = await reader.read();
    if (done) break;
    size += value.length;
    if (size > maxBytes) {
      reader.cancel().catch(() => {});
      return undefined;
    }
    chunks.push(value);
  }
  return concat(chunks);
}

/** Lower-case hex. */
export function toHex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** Decodes hex that the caller has already checked. */
export function fromHex(hex: string): Uint8Array {
  const byteAt = (index: number): number => parseInt(hex.slice(2 * index, 2 * index + 2), 16);
  return new Uint8Array(hex.length / 2).map((_, index) => byteAt(index));
}

/** Decodes standard base64, or gives `undefined` for anything else. */
export function fromBase64(base64: string): Uint8Array | undefined {
  try {
    const binary = atob(base64);
    const bytes = new Uint8Array(binary.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
    return bytes;
  } catch {
    return undefined;
  }
}

/** Standard base64, for something as short as a credential. */
export function toBase64(bytes: Uint8Array): string {
  return btoa(String.fromCharCode(...bytes));
}

/** The SHA-256 of some data, in hex. */
export async function sha256Hex(data: string | Uint8Array): Promise<string> {
  return toHex(
    new Uint8Array(await crypto.subtle.digest("SHA-256", toBytes(data) as BufferSource)),
  );
}
