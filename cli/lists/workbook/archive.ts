// An .xlsx file is a ZIP archive of XML parts, which find each other through lists of
// relationships.

import { posix } from "node:path";
import { Unzip, UnzipInflate, unzipSync } from "fflate";
import { Parser } from "htmlparser2";

const MAX_UNPACKED_BYTES = 200 * 2 ** 20;
/** The most text that one part may hold. */
export const MAX_TEXT_LENGTH = 32 * 2 ** 20;
const CHUNK_BYTES = 4_096;

/** An element's attributes. */
export type Attributes = Record<string, string | undefined>;
/** Told of each element as it closes. `parents` has the names of those around it. */
export type Visit = (name: string, attributes: Attributes, text: string, parents: string[]) => void;

/**
 * An archive, and the size that it declares for each part. Paths are in lower case, since their
 * case does not count.
 */
export interface Archive {
  zip: Uint8Array;
  sizes: ReadonlyMap<string, number>;
}

/** Reads an archive's directory. */
export function openArchive(zip: Uint8Array): Archive {
  const sizes = new Map<string, number>();
  // The filter is told of every part, and refusing each one keeps it from being unpacked.
  unzipSync(zip, {
    filter({ name, originalSize }): boolean {
      sizes.set(toPath(name), originalSize);
      return false;
    },
  });
  return { zip, sizes };
}

/** Refuses parts that unpack to too much together. */
export function requireSmall(bytes: number): void {
  if (bytes > MAX_UNPACKED_BYTES) {
    throw new Error(`it unpacks to over ${MAX_UNPACKED_BYTES / 2 ** 20} MiB`);
  }
}

/** The paths of the parts that one refers to, by their ids and by the last word of their types. */
export function relatedParts(archive: Archive, path: string): Map<string, string> {
  const { dir, base } = posix.parse(path);
  const parts = new Map<string, string>();
  walk(archive, posix.join(dir, "_rels", `${base}.rels`), (_, { Id = "", Type = "", Target }) => {
    if (!Target) return;
    const target = toPath(Target.startsWith("/") ? Target : posix.join(dir, Target));
    parts.set(Id, target).set(posix.basename(Type), target);
  });
  return parts;
}

/** Whether an attribute is one of XML's two ways to say yes. */
export function isSet(attribute: string | undefined): boolean {
  return attribute === "1" || attribute === "true";
}

/** Unpacks one XML part bit by bit, so that it is never whole in memory. */
export function walk({ zip, sizes }: Archive, path: string, visit: Visit): void {
  requireSmall(sizes.get(path.toLowerCase()) ?? 0);
  const [names, attributes] = [[] as string[], [] as Attributes[]];
  let [text, size] = ["", 0];
  const parser = new Parser({
    onopentag(name, own): void {
      names.push(name.slice(name.indexOf(":") + 1));
      attributes.push(own);
      text = "";
    },
    ontext(more): void {
      text += more;
      if (text.length > MAX_TEXT_LENGTH) throw new Error("it holds too much text");
    },
    onclosetag: () => visit(names.pop() ?? "", attributes.pop() ?? {}, text, names),
  }, { xmlMode: true });

  const decoder = new TextDecoder();
  let failure: unknown;
  const unzip = new Unzip((file) => {
    if (toPath(file.name) !== path.toLowerCase()) return;
    file.ondata = (error, chunk, last) => {
      // fflate hands what is thrown here back as `error`.
      if (error) return void (failure ??= error);
      // The size that the archive declares may be false.
      size += chunk.length;
      requireSmall(size);
      parser.write(decoder.decode(chunk, { stream: !last }));
    };
    file.start();
  });
  unzip.register(UnzipInflate);
  for (let at = 0; at < zip.length && !failure; at += CHUNK_BYTES) {
    unzip.push(zip.subarray(at, at + CHUNK_BYTES), at + CHUNK_BYTES >= zip.length);
  }
  if (failure) throw failure;
}

function toPath(name: string): string {
  return name.replaceAll("\\", "/").replace(/^\//, "").toLowerCase();
}
