// The alert rules, as Prometheus's own tool evaluates them, and against a real server's metrics.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { run, startServer } from "../support/processes.ts";
import { read } from "../support/snippets.ts";
import { needs, root, tempDir, tools } from "../support/tools.ts";
import { until } from "../support/wait.ts";

const RULES = "webhook/alerts.yml";
const rules = read(RULES).replace(/^ *#.*\n/gm, "");
const ALERTS = [...rules.matchAll(/alert: (\w+)/g)].map(([, name]) => name);

// A series has a sample each minute: "5+2x9" starts at 5, and adds 2 nine times.
const steady = (value) => `${value}+0x120`;
const perMinute = (count) => `0+${count}x120`;
const NOW = "1+60x120";
const UNTIL_MINUTE_10 = "1+60x10 601+0x110";

const replies = (status) =>
  `webhook_request_duration_seconds_count{route="/webhooks",status="${status}"}`;
const reports = (status) => `inbox_deliveries_total{status="${status}"}`;
const messages = (state) => `outbox_messages{state="${state}"}`;
const SERVER_SEEN = "webhook_server_seen_timestamp_seconds";
const WORKER_SEEN = "outbox_worker_seen_timestamp_seconds";
const RECONCILED = "outbox_reconciled_timestamp_seconds";

const HEALTHY = {
  inbox_up: steady(1),
  [SERVER_SEEN]: NOW,
  [WORKER_SEEN]: NOW,
  [RECONCILED]: NOW,
  [replies(200)]: perMinute(300),
  [reports("queued")]: perMinute(100),
  [reports("sent")]: perMinute(100),
  [reports("delivered")]: perMinute(100),
  [messages("sent")]: steady(82),
};

/** How each case differs from a healthy server, and all that fires at that minute. */
const CASES = {
  "a healthy server": [{}, 100],
  "no server": [{ inbox_up: "1 stale" }, 5, "ServerIsDown"],
  "the store is down": [
    {
      inbox_up: "1+0x10 0+0x110",
      [SERVER_SEEN]: UNTIL_MINUTE_10,
      [WORKER_SEEN]: UNTIL_MINUTE_10,
      [RECONCILED]: UNTIL_MINUTE_10,
    },
    100,
    "InboxDown",
  ],
  "the receiver dies while a worker lives": [
    { [SERVER_SEEN]: UNTIL_MINUTE_10 },
    15,
    "NoServerIsReceiving",
  ],
  "--only receive": [{ [WORKER_SEEN]: steady(0), [RECONCILED]: steady(0) }, 100],
  "--only work, where an application takes the webhooks": [{ [SERVER_SEEN]: steady(0) }, 100],
  "the worker dies": [{ [WORKER_SEEN]: UNTIL_MINUTE_10 }, 20, "NoWorkerIsSending"],
  "a message is pending, and no worker ever ran": [
    { [WORKER_SEEN]: steady(0), [messages("pending")]: steady(1) },
    20,
    "NoWorkerIsSending",
  ],
  "18% of messages are not delivered": [
    { [reports("delivered")]: perMinute(82), [reports("failed")]: perMinute(18) },
    5,
    "DeliveriesAreFailing",
  ],
  "18% of messages are refused": [{ [messages("failed")]: steady(18) }, 5, "SendsAreFailing"],
  "5% of messages fail": [
    { [reports("failed")]: perMinute(5), [messages("failed")]: steady(4) },
    100,
  ],
  "the only message fails": [{
    [reports("delivered")]: steady(0),
    [reports("failed")]: "0 1+0x119",
    [messages("sent")]: steady(0),
    [messages("failed")]: steady(1),
  }, 20],
  "a wrong secret at 5 webhooks a minute": [
    { [replies(200)]: "0+5x60 300+0x60", [replies(401)]: "0+0x60 0+5x60" },
    66,
    "WebhooksAreRefused",
  ],
  "junk on a busy route": [{ [replies(401)]: perMinute(5) }, 100],
  "one stray request on a quiet route": [
    { [replies(200)]: steady(0), [replies(401)]: "0 1+0x119" },
    20,
  ],
  "one webhook gets 503": [{ [replies(503)]: "0 0 1+0x118" }, 5, "WebhooksAreNotStored"],
  "reconciling has never succeeded": [
    { [RECONCILED]: steady(0), outbox_reconcile_failing: steady(1) },
    20,
    "ReconcilingIsFailing",
  ],
  "one run of reconciling fails": [{ outbox_reconcile_failing: "1+0x10 0+0x110" }, 10],
  "reconciling stops": [{ [RECONCILED]: UNTIL_MINUTE_10 }, 90, "ReconcilingHasStopped"],
  "a sender cannot be asked about": [
    { outbox_unasked_senders: steady(1) },
    35,
    "SendersAreNotAsked",
  ],
  "the handler is stuck": [
    { inbox_lag_seconds: NOW, 'inbox_events{state="dead"}': steady(1) },
    10,
    "EventsAreDead",
    "EventsAreWaiting",
  ],
  "the provider is down": [
    {
      outbox_holds: steady(1),
      'outbox_waiting_messages{why="overdue"}': steady(9),
      'outbox_waiting_messages{why="retrying"}': steady(1),
      [messages("unknown")]: steady(1),
    },
    15,
    "SendsAreHeldBack",
    "SendsAreOverdue",
    "SendsAreUnknown",
  ],
};

test("each case raises its alerts, and no others", needs("promtool"), async (t) => {
  const tests = Object.entries(CASES).map(([name, [changes, minute, ...alerts]]) => ({
    name,
    interval: "1m",
    input_series: Object.entries({ ...HEALTHY, ...changes })
      .map(([series, values]) => ({ series, values })),
    promql_expr_test: [{
      expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
      eval_time: `${minute}m`,
      exp_samples: alerts.map((alert) => ({ labels: `{alertname="${alert}"}`, value: 1 })),
    }],
  }));
  // JSON is YAML too.
  const file = join(tempDir(t), "cases.yml");
  writeFileSync(file, JSON.stringify({ rule_files: [join(root, RULES)], tests }));
  await run(t, tools.promtool, ["test", "rules", file]);
});

test("every alert has a case, and a row in the docs", () => {
  const raised = new Set(Object.values(CASES).flatMap(([, , ...alerts]) => alerts));
  assert.deepEqual(raised, new Set(ALERTS));
  const rows = read("docs/deploying.md").matchAll(/^\| `([A-Z]\w+)` /gm);
  assert.deepEqual([...rows].map(([, name]) => name), ALERTS);
});

test("a new server has every metric, label and value that the rules use", async (t) => {
  const server = await startServer(t, { env: { METRICS_PORT: "0" } });
  const [, url] = await server.says(/Metrics are at (\S+)/);
  const samples = await until(async () => {
    const lines = (await (await fetch(url)).text()).split("\n");
    return lines.includes("inbox_up 1") && lines;
  });
  const expressions = [...rules.matchAll(/expr:(.*?)\n +(?:for|annotations):/gs)];
  assert.equal(expressions.length, ALERTS.length);
  for (const [, expression] of expressions) {
    const used = [];
    for (const [, name, matchers = ""] of expression.matchAll(/(\w+_\w+)(?:\{(.*?)\})?/g)) {
      const series = samples.filter((line) => line.split(/[{ ]/)[0] === name).join("\n");
      assert(series, name);
      used.push(series);
      for (const [, label, values] of matchers.matchAll(/(\w+)\W+?"(.*?)"/g)) {
        for (const value of values.split("|")) {
          assert(series.includes(`${label}="${value}"`), `${name}{${label}="${value}"}`);
        }
      }
    }
    for (const [, label] of expression.matchAll(/(?:by|without|on|ignoring) \((.*?)\)/g)) {
      // Prometheus adds `job` itself.
      assert(label === "job" || used.join().includes(`${label}="`), label);
    }
  }
  assert(samples.some((line) => new RegExp(`^${SERVER_SEEN} [1-9]`).test(line)));
});
