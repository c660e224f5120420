import { decodeUnicode } from "../../app/text_file.ts";
import { UserError } from "../../app/user_error.ts";

/** What text in another code page tends to look like when it is read as Windows-1252. */
const GARBLED = new RegExp(
  [
    /[\u0080-\u009f]/, // bytes that it leaves undefined
    /[À-ÿ]{4}/, // a whole word in another alphabet
    /\p{Ll}(?![A-Z])\p{Lu}/u, // an accented capital inside a word
    /[ÂÃ][\u00a0-¿]|ï»¿/, // UTF-8
    /[‚ƒ†‡ˆ‰˜¤¥¦¨¬¯±³¶¸¹¼¾]\p{L}|\p{L}[‚ƒ†‡ˆ‰˜¤¦¨¬¯±¶¸¹¼¾]|\p{L}[„¡¢£¿]\p{Ll}/u, // a symbol for a letter
  ].map(({ source }) => source).join("|"),
  "u",
);

/**
 * Decodes a file in the named encoding or else in the one that it shows. Excel's plain "CSV" is in
 * a code page that the file does not name; `assumed` says when Windows-1252 was taken for it.
 */
export function decodeSheet(
  bytes: Uint8Array,
  encoding?: string,
): { text: string; assumed: boolean } {
  const start = String.fromCharCode(...bytes.subarray(0, 4));
  if (start === "\xd0\xcf\x11\xe0") {
    throw new UserError(
      "The file is an old or a locked workbook: save it as .xlsx with no password, or as CSV",
    );
  }
  if (encoding !== undefined) {
    try {
      return { text: new TextDecoder(encoding, { fatal: true }).decode(bytes), assumed: false };
    } catch {
      throw new UserError(`The file cannot be read with --encoding ${encoding}`);
    }
  }
  const unicode = decodeUnicode(bytes);
  if (unicode !== undefined) return { text: unicode, assumed: false };

  const text = new TextDecoder("windows-1252").decode(bytes);
  const lineAt = (index: number): number => text.slice(0, index).split(/\r\n?|\n/).length;
  if (text.includes("\0")) {
    throw new UserError(`The file is not text: line ${lineAt(text.indexOf("\0"))} has a NUL byte`);
  }
  const garbledAt = text.search(GARBLED);
  if (garbledAt < 0) return { text, assumed: true };
  throw new UserError(
    `The file is not UTF-8, and line ${lineAt(garbledAt)} looks wrong as Windows-1252. ` +
      "Save it as CSV UTF-8, or name its encoding, such as --encoding windows-1250 or macintosh",
  );
}
