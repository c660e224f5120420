import { chmodSync, mkdirSync, statSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { fieldsOf } from "../../core/json.ts";
import { InboxError } from "../store.ts";

/** Creates an empty file that only its owner can read, and returns whether it was new. */
export function createPrivateFile(path: string): boolean {
  // Messages are personal data. SQLite gives its other files the mode of this one.
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    writeFileSync(path, "", { flag: "wx", mode: 0o600 });
    return true;
  } catch (error) {
    if (fieldsOf(error).code === "EEXIST") return false;
    throw error;
  }
}

/** Tightens files that have SQLite's own default mode. Any other mode is somebody's choice. */
export function keepPrivate(path: string): void {
  for (const file of [path, `${path}-wal`, `${path}-shm`]) {
    try {
      if ((statSync(file).mode & 0o777) === 0o644) chmodSync(file, 0o600);
    } catch {
      // It is not there, or it is another user's.
    }
  }
}

/**
 * Makes a check that the files at `path` are still the ones that were opened. SQLite goes on
 * writing into a file that was deleted, and all of that is lost. `schemaVersion` tells a VACUUM,
 * which is the one proper way for the file to shrink, from a smaller file having been copied over
 * it.
 */
export function watchFiles(path: string, schemaVersion: () => unknown): () => void {
  const statOf = (file: string): ReturnType<typeof statSync> =>
    statSync(file, { throwIfNoEntry: false });
  const files = [path, `${path}-wal`].map((file) => ({
    file: resolve(file),
    opened: statOf(file),
  }));
  let [size, version] = [files[0]!.opened?.size ?? 0, schemaVersion()];
  let problem: string | undefined;
  return () => {
    for (const { file, opened } of files) {
      const now = statOf(file);
      if (opened && now?.ino !== opened.ino) {
        problem ??= `${file} was ${now ? "replaced" : "deleted or moved"}`;
      }
      if (!now || file !== files[0]!.file) continue;
      if (now.size < size) {
        const newVersion = schemaVersion();
        if (newVersion === version) problem ??= `${file} was overwritten`;
        version = newVersion;
      }
      size = now.size;
    }
    if (!problem) return;
    throw new InboxError("missing_store", `${problem} while it was open: restore it, and restart`);
  };
}
