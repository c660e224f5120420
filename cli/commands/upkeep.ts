import { loadSettings } from "../../app/environment.ts";
import { confirmed, say } from "../../app/terminal.ts";
import { typedPath } from "../../app/text_file.ts";
import { UserError } from "../../app/user_error.ts";
import { backUpInbox, openInbox, retention } from "../database.ts";
import { addressReader } from "../phone.ts";
import { printRows, type TableFlags } from "../table.ts";

interface Flags extends TableFlags {
  yes?: boolean;
  region?: string;
}

/** `messaging inbox prune`. */
export async function prune({ json }: Flags): Promise<void> {
  const settings = loadSettings();
  await using opened = await openInbox(settings, "change");
  const { retentionMs, historyMs } = retention(settings);
  const pruned = await opened.inbox.prune({ olderThanMs: retentionMs, historyMs });
  await printRows([{ pruned }], { PRUNED: () => pruned }, json);
}

/** `messaging inbox backup`. */
export async function backup(file: string): Promise<void> {
  await backUpInbox(loadSettings(), typedPath(file));
  say(`The inbox is copied to ${file}.`);
}

/** `messaging inbox migrate`. */
export async function migrate(): Promise<void> {
  await using _opened = await openInbox(loadSettings(), "create");
  say("The inbox is in this release's format.");
}

/** `messaging inbox discard`. */
export async function discard(id: number | undefined, flags: Flags): Promise<void> {
  await using opened = await openInbox(loadSettings(), "change");
  if (!id) await confirm(`Delete all ${(await opened.inbox.stats()).dead} dead events?`, flags);
  const discarded = await opened.inbox.discard(id);
  if (id && !discarded) throw new UserError(`No dead event has the id ${id}`);
  await printRows([{ discarded }], { DISCARDED: () => discarded }, flags.json);
}

/** `messaging inbox forget`. */
export async function forget(numbers: string[], flags: Flags): Promise<void> {
  const people = numbers.map(await addressReader(flags.region));
  await using opened = await openInbox(loadSettings(), "change");
  await confirm(`Erase the texts and events of ${people.join(", ")}?`, flags);
  await printRows([await opened.inbox.forget(people)], {
    EVENTS: (row) => row.events,
    MESSAGES: (row) => row.messages,
  }, flags.json);
}

/** Asks before deleting, if there is a terminal to ask on. A script is not asked. */
async function confirm(question: string, { yes }: Flags): Promise<void> {
  if (yes || !Deno.stdin.isTerminal() || await confirmed(question)) return;
  throw new UserError("Nothing was deleted");
}
