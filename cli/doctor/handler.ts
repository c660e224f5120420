import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { stripVTControlCharacters } from "node:util";
import { errorText } from "../../app/text.ts";
import { type Finding, findingsOf } from "./finding.ts";

const LINKED = "linked";

/**
 * Loads the handler's module without running it, since its code may connect or send. Every module
 * of a graph is found, parsed and linked before the first one runs, and here the first one throws.
 */
export async function checkHandler(path: string): Promise<Finding> {
  const { ok, fault } = findingsOf("handler");
  if (!existsSync(path)) {
    return fault(`There is no file at ${resolve(path)}: check WEBHOOK_HANDLER`);
  }
  const imports = `import ${JSON.stringify(moduleOf(`throw "${LINKED}";`))};` +
    `import handler from ${JSON.stringify(pathToFileURL(resolve(path)))};`;
  const outcome: unknown = await import(moduleOf(imports)).catch((error: unknown) => error);
  if (outcome === LINKED) {
    return ok(`${path} and its imports load, and it has a default export. It was not run`);
  }
  const reason = stripVTControlCharacters(errorText(outcome)).replace(/ at data:.*/, "");
  return fault(`WEBHOOK_HANDLER could not be loaded: ${reason}`);
}

function moduleOf(code: string): string {
  return `data:text/javascript,${encodeURIComponent(code)}`;
}
