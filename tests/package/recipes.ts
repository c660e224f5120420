import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { freePort } from "../support/net.ts";
import { start } from "../support/processes.ts";
import { snippetsOf } from "../support/snippets.ts";
import { needs, tools } from "../support/tools.ts";
import { until } from "../support/wait.ts";
import { hmac } from "../support/webhooks.ts";
import { project } from "./project.ts";
import { startWorker } from "./runtimes.ts";

const SERVE_HONO = `
  import { serve } from "@hono/node-server";
  serve({ fetch: app.fetch, hostname: "127.0.0.1", port: 3010 });`;

for (const host of ["Cloudflare Workers", "Hono", "Express", "Fastify"]) {
  test(
    `the ${host} recipe works on the real host`,
    needs("node24", "git", "esbuild"),
    async (t) => {
      const { name, code } = snippetsOf("docs/hosts.md").find(({ heading }) => heading === host);
      const [cwd, port, file] = [await project(), freePort(), `hosts/${name}`];
      writeFileSync(
        join(cwd, file),
        (host === "Hono" ? code + SERVE_HONO : code).replace("3010", port),
      );
      const server = host === "Cloudflare Workers" ? await startWorker(t, file) : Object.assign(
        start(t, tools.node24, [file], { cwd, env: { WEBHOOK_SECRET: "mySecret" } }),
        { url: `http://127.0.0.1:${port}` },
      );

      const body = '{ "id": "msg123", "status": "failed", "failureReason": "caf\\u00E9 é" }';
      const post = (secret) => {
        assert.equal(server.code, undefined, server.stderr);
        const headers = { authorization: hmac(secret, body), "content-type": "application/json" };
        return fetch(`${server.url}/webhooks`, { method: "POST", headers, body }).catch(() => {});
      };
      assert.equal((await until(() => post("wrong"))).status, 401);
      assert.equal((await post("mySecret")).status, 200);
      await server.says(/msg123/);
    },
  );
}
