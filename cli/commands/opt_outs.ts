import { existsSync } from "node:fs";
import { counted } from "../../webhook/text.ts";
import { UserError } from "../command.ts";
import { openInbox } from "../database.ts";
import type { FileOptions } from "../lists/recipients.ts";
import { phoneReader } from "../phone.ts";
import { Settings } from "../settings.ts";
import { printRows, type TableFlags } from "../table.ts";
import { say } from "../terminal.ts";
import { typedPath } from "../text_file.ts";

/** Changes that are made together share a commit. */
const CHANGES_AT_ONCE = 200;

type Flags = TableFlags & Omit<FileOptions, "content">;

/** `messaging inbox opt-outs`. */
export async function optOuts(action = "list", args: string[], flags: Flags): Promise<void> {
  // With nothing named, a pipe is the list.
  if (action === "add" && !args.length && !Deno.stdin.isTerminal()) args = ["-"];
  if (action !== "list" && (action !== "add" && action !== "remove" || !args.length)) {
    throw new UserError("opt-outs takes add or remove, and then numbers: see --help");
  }
  // People can be opted out before the first event or broadcast has made an inbox.
  await using opened = await openInbox(Settings.load(), action === "add" ? "create" : "fail");
  const { optOuts } = opened.inbox;
  const current = await optOuts.list();
  if (action === "list") {
    return await printRows(current, {
      ADDRESS: (row) => row.address,
      SINCE: (row) => row.since,
      SOURCE: (row) => row.source,
    }, flags.json);
  }

  const readPhone = await phoneReader(flags.region);
  // An address that is listed already may be a short code or a WhatsApp user id.
  const listed = new Set(current.map(({ address }) => address));
  const named: string[][] = [];
  for (const arg of args) {
    if (listed.has(arg)) named.push([arg]);
    else if (action === "add" && namesFile(arg)) named.push(await numbersIn(arg, flags));
    else named.push([readPhone(arg)]);
  }
  const addresses = [...new Set(named.flat())];
  for (let start = 0; start < addresses.length; start += CHANGES_AT_ONCE) {
    const slice = addresses.slice(start, start + CHANGES_AT_ONCE);
    await Promise.all(slice.map((address) => optOuts[action](address)));
  }
  await printRows(addresses.map((address) => ({ address, optedOut: action === "add" })), {
    ADDRESS: (row) => row.address,
    "OPTED OUT": (row) => row.optedOut ? "yes" : "no",
  }, flags.json);
}

function namesFile(arg: string): boolean {
  return arg === "-" || /\.[a-z]\w*$/i.test(arg) || existsSync(typedPath(arg));
}

/** One bad row must not leave the others open to messages, so it only changes the exit code. */
async function numbersIn(file: string, flags: Flags): Promise<string[]> {
  const { readRecipients } = await import("../lists/recipients.ts");
  const { rows } = await readRecipients(file, { ...flags, content: "" });
  const bad = rows.filter(({ problem }) => problem);
  for (const { line, problem } of bad) say(`line ${line}: ${problem}`);
  if (bad.length) {
    say(`${counted(bad.length, "row")} could not be opted out.`);
    Deno.exitCode = 1;
  }
  return rows.filter(({ problem }) => !problem).map(({ phone }) => phone);
}
