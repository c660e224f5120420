import { UserError } from "./command.ts";

/**
 * Decodes a file as editors and spreadsheets save it: UTF-8 or UTF-16, with or without a byte order
 * mark. Gives `undefined` for anything else, which is usually a legacy code page.
 */
export function decodeUnicode(bytes: Uint8Array): string | undefined {
  try {
    const text = new TextDecoder(detectEncoding(bytes), { fatal: true }).decode(bytes);
    return text.includes("\0") ? undefined : text;
  } catch {
    return undefined;
  }
}

function detectEncoding(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  // Without a mark, UTF-16 shows by the zero half of each ASCII character.
  const zeros = bytes.subarray(0, 1024).reduce(
    (lean, byte, index) => byte === 0 ? lean + (index % 2 ? 1 : -1) : lean,
    0,
  );
  return zeros > 0 ? "utf-16le" : zeros < 0 ? "utf-16be" : "utf-8";
}

/** Reads a file of at most `maxBytes`, or gives `undefined` if there is none. */
export function readFileIfPresent(path: string, maxBytes: number): Uint8Array | undefined {
  let info: Deno.FileInfo;
  try {
    info = Deno.statSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  }
  if (!info.isFile) throw new UserError(`${path} is not a regular file`);
  if (info.size > maxBytes) {
    throw new UserError(`${path} is over the limit of ${maxBytes / 2 ** 20} MiB`);
  }
  return Deno.readFileSync(path);
}
