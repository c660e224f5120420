// Serves a bundled Worker on workerd, as its wrangler configuration says. Whatever it fetches goes
// to `api` on loopback. A line on its input fires the Cron Trigger. On SIGUSR2 it kills workerd, with no
// time to finish anything.

import { readFileSync } from "node:fs";
import process from "node:process";
import { Miniflare } from "miniflare";

const { file, port, api, folder, config, secrets } = JSON.parse(process.argv[2]);
const [{ name, class_name: className }] = config.durable_objects.bindings;
const miniflare = new Miniflare({
  script: readFileSync(file, "utf8"),
  modules: true,
  compatibilityDate: config.compatibility_date,
  compatibilityFlags: config.compatibility_flags,
  cf: false,
  port,
  bindings: { ...config.vars, ...secrets },
  durableObjects: {
    [name]: { className, useSQLite: config.migrations[0].new_sqlite_classes.includes(className) },
  },
  durableObjectsPersist: folder,
  outboundService: { external: { address: new URL(api).host, http: {} } },
});
await miniflare.ready;
process.stdin.on("data", async () => {
  const { outcome } = await (await miniflare.getWorker()).scheduled({
    cron: config.triggers.crons[0],
  });
  console.log(`cron: ${outcome}`);
});
process.on("SIGUSR2", () => {
  const children = readFileSync(`/proc/${process.pid}/task/${process.pid}/children`, "utf8");
  for (const pid of children.match(/\d+/g)) process.kill(Number(pid), "SIGKILL");
  process.exit();
});
console.log("ready");
