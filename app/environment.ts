import { existsSync } from "node:fs";
import { Settings } from "./settings.ts";

// Its libraries slow a start down, so they load only when there is a file to read.
const envFile = existsSync(".env") ? await import("./env_file.ts") : undefined;

/** Takes the environment and, for what it leaves unset, `.env` in the working directory. */
export function loadSettings(): Settings {
  envFile?.loadEnvFile();
  return new Settings(Deno.env.toObject());
}
