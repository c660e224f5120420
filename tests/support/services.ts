import { chmodSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import pg from "pg";
import { freePort } from "./net.ts";
import { run, start } from "./processes.ts";
import { defer, tempDir, tools } from "./tools.ts";
import { until } from "./wait.ts";

/** PostgreSQL and PgBouncer refuse to run as root. */
const unprivileged = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};

/** Runs one statement on its own connection. */
export async function postgresQuery(url, sql) {
  const client = new pg.Client(url).on("error", () => {});
  try {
    await client.connect();
    return await client.query(sql);
  } finally {
    await client.end();
  }
}

/** Makes empty databases on the PostgreSQL server at this URL. */
export function postgresAt(url) {
  return {
    url,
    async createDatabase(options = "") {
      const name = `test_${crypto.randomUUID().replaceAll("-", "")}`;
      await postgresQuery(`${url}/postgres`, `CREATE DATABASE ${name} ${options}`);
      return `${url}/${name}`;
    },
  };
}

/**
 * Starts a real PostgreSQL on loopback, with its default durability unless `settings` change that.
 */
export async function startPostgres(t, settings = []) {
  const cwd = tempDir(t);
  mkdirSync(join(cwd, "work"));
  chmodSync(join(cwd, "work"), 0o777);
  chmodSync(cwd, 0o755);
  const initdb = "-D work/data -U postgres -A trust -E UTF8 --no-locale --no-sync";
  await run(t, join(tools.postgres, "initdb"), initdb.split(" "), { cwd, ...unprivileged });

  const port = freePort();
  let server;
  const postgres = {
    ...postgresAt(`postgres://postgres@127.0.0.1:${port}`),
    async start() {
      const args = `-D work/data -h 127.0.0.1 -p ${port} -c unix_socket_directories=`.split(" ");
      for (const setting of settings) args.push("-c", setting);
      const started = server = start(t, join(tools.postgres, "postgres"), args, {
        cwd,
        ...unprivileged,
      });
      defer(t, () => started.stop("SIGQUIT"));
      await started.says(/ready to accept connections/);
    },
    /** Stops it with no clean-up, so that it has to recover from its log. */
    crash: () => server.stop("SIGQUIT"),
  };
  await postgres.start();
  return postgres;
}

/**
 * Starts the PostgreSQL that most tests share. It need not survive a power cut, so it does not wait
 * for the disk. Tests that crash a server start their own.
 */
export function startSharedPostgres(t) {
  return startPostgres(t, [
    "fsync=off",
    "full_page_writes=off",
    "autovacuum=off",
    "max_connections=300",
  ]);
}

/** Puts a real PgBouncer in transaction mode before a database, and returns the URL through it. */
export async function startPgBouncer(t, databaseUrl) {
  const url = new URL(databaseUrl);
  const [cwd, port] = [tempDir(t), freePort()];
  chmodSync(cwd, 0o755);
  writeFileSync(
    join(cwd, "pgbouncer.ini"),
    `[databases]\n* = host=127.0.0.1 port=${url.port} user=${url.username}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n` +
      `listen_port = ${port}\nunix_socket_dir =\nauth_type = any\npool_mode = transaction\ndefault_pool_size = 3\n`,
  );
  await start(t, tools.pgbouncer, ["pgbouncer.ini"], { cwd, ...unprivileged }).says(/process up/);
  return Object.assign(url, { port }).href;
}

/** Starts a real Redis on loopback that flushes every write, and returns its port. */
export async function startRedis(t) {
  const port = freePort();
  const args = `--bind 127.0.0.1 --port ${port} --appendonly yes --appendfsync always`.split(" ");
  const server = start(t, tools.redis, [...args, "--save", ""], { cwd: tempDir(t) });
  await until(() => server.stdout.includes("Ready to accept"));
  return port;
}
