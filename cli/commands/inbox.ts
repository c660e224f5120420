// `deno task inbox`: looks into the inbox, and replays what failed.

import { parseArgs } from "node:util";
import type { WebhookEvent } from "@messaging/sdk";
import type { EventState, Inbox, StoredEvent } from "@messaging/sdk/inbox";
import { runCommand, UserError, wholeNumber } from "../command.ts";
import { openInbox, retentionMs } from "../database.ts";
import { printRows } from "../table.ts";
import { phoneReader } from "../phone.ts";
import { Settings } from "../settings.ts";
import { say } from "../terminal.ts";

const HELP = `Usage: deno task inbox <command> [--json]

  list [--state S] [--limit N]  Events, newest first. S is pending, running, done or dead
  status <messageId>            A message's status and history, for each recipient
  retry [id]                    Run one dead event again, or all of them
  stats                         How many events are in each state
  opt-outs                      Who has opted out
  opt-outs add <number…>        Opt numbers out. National ones need --region, such as --region US
  opt-outs remove <number…>     Opt numbers in again
  prune                         Delete events handled over INBOX_RETENTION_DAYS (30) ago

--json prints one JSON object a line. DATABASE_URL says which inbox to use.`;

const TABLE_LIMIT = 50;

interface Invocation {
  inbox: Inbox;
  settings: Settings;
  args: string[];
  flags: { json?: boolean; state?: string; limit?: string; region?: string };
}

interface Command {
  /** How many arguments it takes, at least and at most. */
  arity: [number, number];
  /** The flags that it takes beside `--json`. */
  flags?: string[];
  run(invocation: Invocation): Promise<void>;
}

const COMMANDS = new Map<string, Command>(Object.entries(
  {
    list: {
      arity: [0, 0],
      flags: ["state", "limit"],
      run({ inbox, flags: { json, state, limit } }) {
        const most = limit ? wholeNumber("--limit", limit, 1) : json ? Infinity : TABLE_LIMIT;
        return printRows(newest(inbox.list({ state: state as EventState }), most), {
          ID: (row) => row.id,
          STATE: (row) => row.state,
          ATTEMPTS: (row) => row.attempts,
          RECEIVED: (row) => row.receivedAt,
          PROVIDER: (row) => row.event.provider,
          EVENT: (row) => summarize(row.event),
          ERROR: (row) => row.lastError,
        }, json);
      },
    },

    status: {
      arity: [1, 1],
      async run({ inbox, args: [messageId = ""], flags }) {
        const statuses = await inbox.status(messageId);
        if (!statuses.length) throw new UserError(`No status has arrived for ${messageId}`);
        await printRows(statuses, {
          PROVIDER: (row) => row.provider,
          TO: (row) => row.to,
          STATUS: (row) => row.status,
          AT: (row) => row.occurredAt ?? row.receivedAt,
          HISTORY: (row) => row.history.map((report) => report.providerStatus).join(", "),
          REASON: (row) => row.failureReason,
        }, flags.json);
      },
    },

    retry: {
      arity: [0, 1],
      async run({ inbox, args: [id], flags }) {
        const retried = await inbox.retry(id === undefined ? id : wholeNumber("The id", id, 1));
        if (id && !retried) throw new UserError(`No dead event has the id ${id}`);
        await printRows([{ retried }], { RETRIED: () => retried }, flags.json);
      },
    },

    stats: {
      arity: [0, 0],
      async run({ inbox, flags }) {
        await printRows([await inbox.stats()], {
          PENDING: (row) => row.pending,
          RUNNING: (row) => row.running,
          DONE: (row) => row.done,
          DEAD: (row) => row.dead,
          LAG: (row) => `${(row.lagMs / 1000).toFixed(1)} s`,
        }, flags.json);
      },
    },

    "opt-outs": {
      arity: [0, Infinity],
      flags: ["region"],
      async run({ inbox: { optOuts }, args: [action, ...numbers], flags }) {
        if (action === undefined || action === "list") {
          return await printRows(await optOuts.list(), {
            ADDRESS: (row) => row.address,
            SINCE: (row) => row.since,
            SOURCE: (row) => row.source,
          }, flags.json);
        }
        if (action !== "add" && action !== "remove" || !numbers.length) {
          throw new UserError("opt-outs takes add or remove, and then numbers: see --help");
        }
        const readPhone = await phoneReader(flags.region);
        // An address that is listed already may be a short code or a WhatsApp user id.
        const listed = new Set((await optOuts.list()).map(({ address }) => address));
        const addresses = numbers.map((text) => listed.has(text) ? text : readPhone(text));
        for (const address of addresses) await optOuts[action](address);
        await printRows(addresses.map((address) => ({ address, optedOut: action === "add" })), {
          ADDRESS: (row) => row.address,
          "OPTED OUT": (row) => row.optedOut ? "yes" : "no",
        }, flags.json);
      },
    },

    prune: {
      arity: [0, 0],
      async run({ inbox, settings, flags }) {
        const pruned = await inbox.prune({ olderThanMs: retentionMs(settings) });
        await printRows([{ pruned }], { PRUNED: () => pruned }, flags.json);
      },
    },
  } satisfies Record<string, Command>,
));

async function* newest(
  events: AsyncIterable<StoredEvent>,
  limit: number,
): AsyncGenerator<StoredEvent> {
  let count = 0;
  for await (const event of events) {
    if (++count > limit) return say(`These are the newest ${limit}; --limit shows more.`);
    yield event;
  }
}

function summarize(event: WebhookEvent): string {
  if (event.kind === "status") return `${event.status} ${event.messageId}`;
  return event.kind === "inbound" ? `from ${event.from}: ${event.content ?? ""}` : event.type;
}

await runCommand(async () => {
  const { values: { help, ...flags }, positionals: [name, ...args] } = parseArgs({
    args: Deno.args,
    allowPositionals: true,
    options: {
      help: { type: "boolean", short: "h" },
      json: { type: "boolean" },
      state: { type: "string" },
      limit: { type: "string" },
      region: { type: "string" },
    },
  });
  if (help || name === undefined) return console.log(HELP);
  const command = COMMANDS.get(name);
  if (!command) throw new UserError(`There is no command "${name}": see --help`);
  const stray = Object.keys(flags).find((flag) =>
    flag !== "json" && !command.flags?.includes(flag)
  );
  if (stray) throw new UserError(`${name} does not take --${stray}: see --help`);
  if (args.length < command.arity[0] || args.length > command.arity[1]) {
    throw new UserError(`${name} was given the wrong number of arguments: see --help`);
  }

  const settings = Settings.load();
  // People can be opted out before the first event or broadcast has made an inbox.
  const optsOut = name === "opt-outs" && args[0] === "add";
  await using opened = await openInbox(settings, optsOut ? "create" : "fail");
  await command.run({ inbox: opened.inbox, settings, args, flags });
});
