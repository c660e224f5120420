import { existsSync } from "node:fs";
import { Settings } from "./settings.ts";

// The libraries that parse `.env` slow the start down, so they are loaded only if there is such a
// file.
const envFile = existsSync(".env") ? await import("./env_file.ts") : undefined;

/** Takes the environment and, for what it leaves unset, `.env` in the working directory. */
export function loadSettings(): Settings {
  envFile?.loadEnvFile();
  return new Settings(Deno.env.toObject());
}
