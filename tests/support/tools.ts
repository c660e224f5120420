import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync, readdirSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("../..", import.meta.url)).replace(/[\\/]$/, "");
export const modules = join(root, "tests/node_modules");

const platform = `${process.platform}-${process.arch}`;

export function present(path) {
  return path && existsSync(path) ? path : undefined;
}

function allOnPath(name) {
  return process.env.PATH.split(delimiter).map((folder) => join(folder, name)).filter(existsSync);
}

function onPath(...names) {
  return names.flatMap(allOnPath)[0];
}

let nodes;

/** A Node of this major version, wherever it stands on the PATH. */
function findNode(major) {
  nodes ??= allOnPath("node").map((path) => ({ path, version: `${execFileSync(path, ["-v"])}` }));
  return nodes.find(({ version }) => version.startsWith(`v${major}.`))?.path;
}

/** The folder of PostgreSQL's programs. Debian keeps it off the PATH. */
function findPostgres() {
  const debian = "/usr/lib/postgresql";
  const newest = present(debian) && Math.max(...readdirSync(debian).map(Number));
  const initdb = onPath("initdb") ?? present(`${debian}/${newest}/bin/initdb`);
  return initdb && dirname(realpathSync(initdb));
}

/** Where each outside tool is, or `undefined` on a machine that lacks it. */
export const tools = {
  deno: globalThis.Deno?.execPath(),
  get node20() {
    return findNode(20);
  },
  get node24() {
    return findNode(24);
  },
  bun: present(join(modules, `@oven/bun-${platform.replace("arm64", "aarch64")}/bin/bun`)),
  esbuild: present(join(modules, `@esbuild/${platform}/bin/esbuild`)),
  postgres: findPostgres(),
  chromium: present(process.env.CHROMIUM) ??
    onPath("google-chrome", "chromium", "chromium-browser"),
  redis: onPath("redis-server"),
  pgbouncer: onPath("pgbouncer") ?? present("/usr/sbin/pgbouncer"),
  promtool: onPath("promtool"),
  openssl: onPath("openssl"),
  curl: onPath("curl"),
  git: onPath("git"),
  // The tests use the flags of util-linux.
  script: process.platform === "linux" ? onPath("script") : undefined,
  prlimit: onPath("prlimit"),
  wrk: onPath("wrk"),
  // Another checkout, which some benchmarks then measure too.
  BASELINE: present(process.env.BASELINE),
  OPENAPI_DIR: present(process.env.OPENAPI_DIR),
};

/**
 * Test options that skip, saying why, when a tool is missing. In CI that is a failure, unless
 * MAY_LACK names it.
 */
export function needs(...names) {
  const missing = names.filter((name) => !tools[name]).join(" and ");
  if (!missing) return {};
  if (process.env.CI === "true" && process.env.MAY_LACK !== missing) {
    throw new Error(`CI needs ${missing}`);
  }
  console.warn(`Skipping a test that needs ${missing}`);
  return { skip: `needs ${missing}` };
}

const cleanups = new WeakMap();

/**
 * Runs `cleanup` when the test ends, newest first, so that a process stops before its folder goes.
 */
export function defer(t, cleanup) {
  if (!cleanups.has(t)) {
    cleanups.set(t, []);
    t.after(async () => {
      for (const next of cleanups.get(t).reverse()) await next();
    });
  }
  cleanups.get(t).push(cleanup);
}

/** An empty folder outside the checkout, removed when the test ends. */
export function tempDir(t) {
  const path = mkdtempSync(join(tmpdir(), "messaging-"));
  defer(t, () => rmSync(path, { recursive: true, force: true }));
  return path;
}
