// How the commands show the outbox's messages.

import type { ConversationEntry, Outbox, OutboxMessage } from "@messaging/sdk/outbox";
import { jsonLine } from "../app/text.ts";
import { type Columns, inline, newest, printRows, type TableFlags } from "./table.ts";
import { say } from "../app/terminal.ts";
import { waitNotice } from "./times.ts";

/** The columns of a list of messages. */
export const MESSAGE_COLUMNS: Columns<OutboxMessage> = {
  CREATED: (row) => row.createdAt,
  TO: (row) => row.to,
  STATE: (row) => row.state,
  DELIVERY: (row) => row.delivery,
  KEY: (row) => row.key,
  CONTENT: (row) => inline([row.content, ...row.mediaUrls ?? []].join(" ").trim()),
  REASON: (row) => row.reason,
};

/** Prints what became of a send, and fails the command unless it went well or is still to go. */
export async function printOutcome(
  message: OutboxMessage,
  json: boolean | undefined,
): Promise<void> {
  const { state, earlier, differs, sendAt, provider, queue, delivery } = message;
  if (json) console.log("%s", jsonLine(message));
  else await printRows([message], MESSAGE_COLUMNS, false);
  if (earlier) say("This key was used before, so nothing was sent now.");
  if (differs) {
    const remedy = state === "pending" ? "`messaging outbox update` changes it" : "use a new key";
    say(`The key's first text and time stand, and yours differ: ${remedy}.`);
  }
  if (state === "pending" && sendAt) say(waitNotice("It waits", sendAt, provider!, queue));
  if (state === "unknown") {
    say("It may have gone out. Only `messaging outbox resend` sends it again.");
  }
  if (state !== "sent" && state !== "pending" || delivery === "failed") Deno.exitCode = 1;
}

/** Prints a person's messages, in both directions. */
export function printConversation(
  outbox: Outbox,
  address: string,
  flags: TableFlags,
): Promise<void> {
  const sent = (fill: (message: OutboxMessage) => string | undefined) => (row: ConversationEntry) =>
    row.direction === "out" ? fill(row) : undefined;
  return printRows(newest(outbox.conversation(address), flags), {
    AT: (row) => row.at,
    WAY: (row) => row.direction,
    STATE: sent((row) => row.state),
    DELIVERY: sent((row) => row.delivery),
    CONTENT: (row) => inline(row.content),
    KEY: sent((row) => row.key),
    REASON: sent((row) => row.reason),
  }, flags.json);
}
