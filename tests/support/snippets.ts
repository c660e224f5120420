import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { denoJson } from "./processes.ts";
import { modules, root, tempDir } from "./tools.ts";

/** The files under a folder of the checkout, as paths from its root. */
export function filesUnder(folder, ending) {
  return readdirSync(join(root, folder), { recursive: true })
    .filter((name) => name.endsWith(ending)).sort().map((name) => `${folder}/${name}`);
}

export const read = (file) => readFileSync(join(root, file), "utf8");

/**
 * The TypeScript examples of a page or of a module's JSDoc. `ts no-run` marks one that needs a
 * server.
 */
export function snippetsOf(file) {
  const text = file.endsWith(".ts") ? read(file).replace(/^ *\* ?/gm, "") : read(file);
  return [...text.matchAll(/^```ts( no-run)?\n(.*?)^```/gms)].map((match, index) => ({
    name: `${file.replace(/\W/g, "_")}_${index + 1}.ts`,
    heading: text.slice(0, match.index).match(/^#+ .*/gm)?.at(-1).replace(/^#+ /, ""),
    runnable: !match[1],
    code: match[2],
  }));
}

/**
 * A project outside the checkout in which `@messaging/sdk` is the source, and test tools resolve.
 */
export function snippetProject(t, snippets) {
  const folder = tempDir(t);
  const imports = Object.fromEntries(
    Object.entries(denoJson.exports).map((
      [name, path],
    ) => [denoJson.name + name.slice(1), pathToFileURL(join(root, path)).href]),
  );
  const { devDependencies } = JSON.parse(read("tests/package.json"));
  writeFileSync(join(folder, "deno.json"), JSON.stringify({ imports, lock: false }));
  writeFileSync(join(folder, "package.json"), JSON.stringify({ type: "module", devDependencies }));
  symlinkSync(modules, join(folder, "node_modules"));
  mkdirSync(join(folder, "data"));
  for (const { name, code } of snippets) writeFileSync(join(folder, name), code);
  return folder;
}

/** The links in a folder's README, docs and `others` that lead to no file, or to no heading. */
export function brokenLinks(folder, others = []) {
  const pages = readdirSync(join(folder, "docs")).filter((name) => name.endsWith(".md"));
  const text = (page) => readFileSync(join(folder, page), "utf8");
  const anchors = (page) =>
    text(page).match(/^#+ .*/gm).map((heading) =>
      heading.toLowerCase().replace(/^#+ |[^\w -]/g, "").replaceAll(" ", "-")
    );
  return ["README.md", ...others, ...pages.map((name) => `docs/${name}`)].flatMap((page) =>
    [...text(page).matchAll(/\]\((?!http)([^)#]*)(?:#([^)]+))?\)/g)].filter(([, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return !existsSync(join(folder, target)) || anchor && !anchors(target).includes(anchor);
    }).map(([link]) => `${page}: ${link}`)
  );
}
