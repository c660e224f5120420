// Which messages an opt-out keeps from going out.

import type { MessageRecord } from "../../model/message.ts";
import { concerns } from "../../model/senders.ts";
import type { Query } from "../../store/database.ts";
import { optOutsAmong } from "../../store/opt_outs.ts";
import type { SendPath } from "./routes.ts";

/**
 * Reads the opt-outs of these messages' recipients, and gives a test of whether one bars a message.
 * `carrier` is the sender of the route that would carry it, if that is not the message's own.
 */
export async function readBars(
  query: Query,
  { optOutScope, routes }: SendPath,
  messages: readonly MessageRecord[],
): Promise<(message: MessageRecord, carrier?: string) => boolean> {
  const optOuts = await optOutsAmong(query, messages.map(({ person }) => person));
  // Where a provider chooses the sender itself, nobody can tell which STOP concerns a message.
  const isNarrow = optOutScope === "sender" && !routes.some(({ client }) => client.lookUp?.sender);
  return ({ person, from, service = from }, carrier = from) =>
    (optOuts.get(person) ?? [])
      .some((optOut) => !isNarrow || concerns(optOut, [from, service, carrier]));
}
