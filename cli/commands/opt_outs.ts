import { existsSync } from "node:fs";
import type { OptOuts } from "@messaging/sdk/inbox";
import { tidySender } from "@messaging/sdk/sms";
import { loadSettings } from "../../app/environment.ts";
import { say } from "../../app/terminal.ts";
import { counted } from "../../app/text.ts";
import { typedPath } from "../../app/text_file.ts";
import { UserError } from "../../app/user_error.ts";
import { openInbox } from "../database.ts";
import type { FileOptions } from "../lists/recipients.ts";
import { addressReader, isOtherAddress } from "../phone.ts";
import { inline, printRows, type TableFlags } from "../table.ts";

/** Changes that are made together share a commit. */
const CHANGES_AT_ONCE = 200;

type Flags = TableFlags & Omit<FileOptions, "content"> & { note?: string };

const LISTS = ["list", "doubtful"];
const ACTIONS = ["add", "remove", "history", "dismiss"];

/** `messaging inbox opt-outs`. */
export async function optOuts(action = "list", args: string[], flags: Flags): Promise<void> {
  // With nothing named, a pipe is the list.
  if (action === "add" && !args.length && !Deno.stdin.isTerminal()) args = ["-"];
  if (!LISTS.includes(action) && !(ACTIONS.includes(action) && args.length)) {
    throw new UserError(`opt-outs takes ${ACTIONS.join(", ")}, and then numbers: see --help`);
  }
  // People can be opted out before the first event or broadcast has made an inbox.
  const purpose = action === "add"
    ? "create"
    : ["remove", "dismiss"].includes(action)
    ? "change"
    : "read";
  await using opened = await openInbox(loadSettings(), purpose);
  const { optOuts } = opened.inbox;
  if (action === "list") {
    return await printRows(await optOuts.list(), {
      ADDRESS: (row) => row.address,
      SINCE: (row) => row.since,
      SOURCE: (row) => row.source,
      "SAID TO": (row) => row.senders?.join(", ") ?? "everybody",
    }, flags.json);
  }
  if (action === "doubtful") {
    return await printRows(await optOuts.doubtful(), {
      ADDRESS: (row) => row.address,
      AT: (row) => row.at,
      DOUBT: (row) => row.missed ? "its text was missed" : row.why,
      WORDS: (row) => inline(row.words),
    }, flags.json);
  }

  const addresses = await addressesIn(args, optOuts, action === "add", flags);
  if (action === "history") {
    const changes = await Promise.all(addresses.map((address) => optOuts.history(address)));
    return await printRows(changes.flat(), {
      ADDRESS: (row) => row.address,
      AT: (row) => row.at,
      CHANGE: (row) => `opt-${row.optedOut ? "out" : "in"}${row.ignored ? ", ignored" : ""}`,
      SOURCE: (row) => row.source,
      SENDER: (row) => row.sender,
      WORDS: (row) => inline(row.words),
    }, flags.json);
  }
  if (action === "dismiss") {
    const rows = addresses.map(async (address) => ({
      address,
      dismissed: await optOuts.dismiss(address),
    }));
    return await printRows(await Promise.all(rows), {
      ADDRESS: (row) => row.address,
      DISMISSED: (row) => row.dismissed ? "yes" : "it had no doubtful reply",
    }, flags.json);
  }
  for (let start = 0; start < addresses.length; start += CHANGES_AT_ONCE) {
    const slice = addresses.slice(start, start + CHANGES_AT_ONCE);
    await Promise.all(slice.map((address) => optOuts[action as "add" | "remove"](address, flags)));
  }
  await printRows(addresses.map((address) => ({ address, optedOut: action === "add" })), {
    ADDRESS: (row) => row.address,
    "OPTED OUT": (row) => row.optedOut ? "yes" : "no",
  }, flags.json);
}

async function addressesIn(
  args: string[],
  optOuts: OptOuts,
  takesFiles: boolean,
  flags: Flags,
): Promise<string[]> {
  const readAddress = await addressReader(flags.region);
  // An address that is listed already may be a short code or a user's id on another network.
  const listed = new Set(
    [...await optOuts.list(), ...await optOuts.doubtful()].map(({ address }) => address),
  );
  const named: string[][] = [];
  for (const arg of args) {
    if (listed.has(arg) && !(flags.region && /^\d{7,}$/.test(arg))) named.push([arg]);
    else if (takesFiles && namesFile(arg)) named.push(await numbersIn(arg, flags));
    else named.push([readAddress(arg)]);
  }
  return [...new Set(named.flat())];
}

function namesFile(arg: string): boolean {
  return arg === "-" || existsSync(typedPath(arg)) ||
    /\.[a-z]\w*$/i.test(arg) && !isOtherAddress(arg);
}

/** One bad row must not leave the others open to messages, so it only changes the exit code. */
async function numbersIn(file: string, flags: Flags): Promise<string[]> {
  const { readRecipients } = await import("../lists/recipients.ts");
  const rows = (await readRecipients(file, flags)).rows.filter(({ skip }) => !skip);
  const own = tidySender(loadSettings().get("SEND_FROM") ?? "").replace(/\D/g, "");
  const ownRow = rows.find(({ phone }) => phone === `+${own}`);
  if (ownRow) {
    throw new UserError(
      `Line ${ownRow.line} has your own sender, ${ownRow.phone}: ` +
        "choose the people with --phone-column and --only",
    );
  }
  const bad = rows.filter(({ problem }) => problem);
  for (const { line, problem } of bad) say(`line ${line}: ${problem}`);
  if (bad.length) {
    say(`${counted(bad.length, "row")} could not be opted out.`);
    Deno.exitCode = 1;
  }
  return rows.filter(({ problem }) => !problem).map(({ phone }) => phone);
}
