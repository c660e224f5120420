import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import type { BroadcastOptions } from "@messaging/sdk/broadcast";
import { UserError, wholeNumber } from "./command.ts";
import { CLIENTS } from "./clients.ts";
import type { FileOptions } from "./lists/recipients.ts";

const PROVIDERS = [...CLIENTS.keys()].join(", ");

export const HELP =
  `Usage: deno task broadcast <file.csv> --from <sender> --content <text> [options]

Sends the text to every number in the file, at most once. {name} in it takes the column of that
name. Running it again with the same sender and text continues the broadcast.

The file
  --region <US>           The country of numbers that have no country code
  --phone-column <name>   The column with the numbers, if its name is unusual
  --encoding <name>       The file's encoding, if it is not Unicode or Windows-1252
  --skip-invalid          Send to the good rows even though some are bad

Sending
  --provider <name>       ${PROVIDERS}. The default is the first
  --dry-run               Show what would be sent, or what has been, and send nothing
  --yes                   On a terminal, do not ask before sending
  --rate <30>             The most requests a second
  --batch-size <n>        The most recipients in a request. The default is the provider's limit

Running again
  --new <label>           Start a separate broadcast of the same text. The same label continues it
  --retry-failed          Send again to those whom the provider refused
  --resend-unknown        Send again where the outcome is unknown. They may get it twice

Output
  --json                  Print one JSON object for each row
  --report <file.csv>     Write each row's state and delivery status as CSV`;

/** What the command line asks for. */
export interface Flags {
  path: string;
  file: FileOptions;
  broadcast: Omit<BroadcastOptions, "client" | "inbox" | "recipients">;
  provider: string;
  reportPath?: string;
  skipInvalid: boolean;
  dryRun: boolean;
  yes: boolean;
  json: boolean;
}

/** Reads the command line. Gives `undefined` when it asks for help. */
export function parseFlags(args: string[]): Flags | undefined {
  const text = { type: "string" } as const;
  const flag = { type: "boolean", default: false } as const;
  const { values, positionals: [file, ...extra] } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      "from": text,
      "content": text,
      "region": text,
      "phone-column": text,
      "encoding": text,
      "skip-invalid": flag,
      "provider": { type: "string", default: "messaging" },
      "dry-run": flag,
      "yes": { ...flag, short: "y" },
      "rate": text,
      "batch-size": text,
      "new": text,
      "retry-failed": flag,
      "resend-unknown": flag,
      "json": flag,
      "report": text,
      "help": { ...flag, short: "h" },
    },
  });
  if (values.help || !args.length) return undefined;
  const { from, content, provider, region, encoding, rate, "batch-size": batchSize } = values;
  if (!file || extra.length) {
    throw new UserError("Give one file, and put quotes around the text: see --help");
  }
  if (!from?.trim() || !content?.trim()) {
    throw new UserError("--from and --content are required: see --help");
  }
  if (!CLIENTS.has(provider)) throw new UserError(`--provider must be one of ${PROVIDERS}`);

  // `deno task` moves to the project's root, and INIT_CWD is where the command was typed.
  const folder =
    [Deno.env.get("INIT_CWD"), "."].find((dir) => dir && existsSync(resolve(dir, file))) ?? ".";
  return {
    path: resolve(folder, file),
    file: { content, region, encoding, phoneColumn: values["phone-column"] },
    broadcast: {
      from,
      content,
      label: values.new,
      retryFailed: values["retry-failed"],
      resendUnknown: values["resend-unknown"],
      requestsPerSecond: rate === undefined ? rate : wholeNumber("--rate", rate, 1),
      batchSize: batchSize === undefined ? batchSize : wholeNumber("--batch-size", batchSize, 1),
    },
    provider,
    reportPath: values.report && resolve(folder, values.report),
    skipInvalid: values["skip-invalid"],
    dryRun: values["dry-run"],
    yes: values.yes,
    json: values.json,
  };
}
