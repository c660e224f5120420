import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { UserError } from "./user_error.ts";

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
  // A stray zero or two is damage, and no sign of it.
  if (Math.abs(zeros) * 16 < Math.min(bytes.length, 1024)) return "utf-8";
  return zeros > 0 ? "utf-16le" : "utf-16be";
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
  if (info.size > maxBytes) throw tooLarge(path, maxBytes);
  return Deno.readFileSync(path);
}

/** Reads the file that a person named, or standard input for `-`. */
export async function readInput(name: string, maxBytes: number): Promise<Uint8Array> {
  const path = typedPath(name);
  if (name !== "-" && !existsSync(path)) throw new UserError(`There is no file at ${path}`);
  if (name !== "-") return readFileIfPresent(path, maxBytes)!;
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  let size = 0;
  for await (const chunk of Deno.stdin.readable) {
    size += chunk.length;
    if (size > maxBytes) throw tooLarge("Standard input", maxBytes);
    chunks.push(chunk);
  }
  return await new Blob(chunks).bytes();
}

/** A path as it was meant in the folder where the command was typed. */
export function typedPath(path: string): string {
  // `deno task` and the npm launcher move up to the project's root, and leave that folder in
  // INIT_CWD. Anywhere else, the variable is left over from a program that started this one.
  const typedIn = Deno.env.get("INIT_CWD");
  const moved = typedIn && (typedIn.startsWith(Deno.cwd()) || existsSync("deno.json"));
  return resolve(moved ? typedIn : ".", path);
}

function tooLarge(name: string, maxBytes: number): UserError {
  return new UserError(`${name} is over the limit of ${maxBytes / 2 ** 20} MiB`);
}
