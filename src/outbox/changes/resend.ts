// Sends a finished message again, because somebody has asked for that.

import { refuseMisspelt } from "../../core/misspelling.ts";
import { check } from "../../core/validate.ts";
import { isUndelivered, LEASE_MS, type MessageRecord } from "../../model/message.ts";
import { edit, type MessageEdit, reopen } from "../../model/transitions.ts";
import { supersededAmong } from "../../store/outbox/collapse.ts";
import { checkState } from "../errors.ts";
import { toResult } from "../reading/views.ts";
import { sendNow } from "../sending/call.ts";
import { ownRoute, primaryRoute, routesOf, type SendPath, takeOver } from "../sending/routes.ts";
import type { OutboxMessage } from "../types.ts";
import { requireMessage } from "./by_key.ts";
import { checkedSender, MESSAGE_OPTIONS } from "./input.ts";

/** Sends a message again. It is reopened by its claim, so a limit that stops it can leave it as it was. */
export async function resendMessage(
  path: SendPath,
  key: string,
  options: { from?: string },
): Promise<OutboxMessage> {
  refuseMisspelt(options, { from: MESSAGE_OPTIONS.from! });
  const { queue } = path;
  const primary = primaryRoute(path);
  const { from: defaultFrom } = primary;
  const seen = await requireMessage(path.database, key);
  const { client } = ownRoute(path.routes, seen.via, options.from) ?? primary;
  const from = options.from === undefined ? undefined : checkedSender(options.from, seen, client);
  await checkResendable(path, seen);
  check(from || seen.from || defaultFrom, "Its sender was not recorded, so give a from");

  let isRevised = false;
  const result = await sendNow(path, seen, (stored) => {
    // If two calls resend one message at the same moment, the second finds a new attempt on it, and
    // sends nothing.
    if (stored.attempts.at(-1)?.reference !== seen.attempts.at(-1)?.reference) return undefined;
    if (stored.state !== seen.state) return stored;
    const reopened = reopen(stored, Date.now() + LEASE_MS);
    if (reopened.state !== "pending") return stored;
    const times = reopened === stored ? {} : timesOfResend(stored);
    // Its own limits still hold, except those that this outbox has others for.
    const limits = path.limits ? { ...stored.limits, ...path.limits } : stored.limits;
    const takenOver = takeOver(path, edit(reopened, { ...times, queue, limits }), defaultFrom)!;
    checkState(
      routesOf(path, takenOver).length,
      "This outbox cannot send its channel, media or template",
    );
    isRevised = true;
    // The old sender's pool may not have the new one.
    return from ? edit(takenOver, { from, service: undefined }) : takenOver;
  });
  const isAsItWas = result.limit !== undefined && result.message.limit === undefined;
  return toResult({ ...result, created: isRevised && !isAsItWas });
}

/** Throws unless a message is one that this outbox may send again. */
export async function checkResendable(
  { database, queue }: SendPath,
  message: MessageRecord,
): Promise<void> {
  checkState(
    message.failure?.cause !== "invalid-number",
    `The number is invalid for good: ${message.reason}`,
  );
  checkState(message.state !== "sent" || isUndelivered(message), "It was sent, and has not failed");
  checkState(message.body, "Its text has been erased");
  const name = JSON.stringify(message.queue);
  checkState(
    message.queue === undefined || message.queue === queue,
    `It belongs to the queue ${name}, so only an outbox of that queue can resend it`,
  );
  const superseded = await supersededAmong(database.read, [message]);
  checkState(!superseded.size, "A newer message has replaced it");
}

/** A message that is sent again on request neither waits nor expires. */
function timesOfResend({ sendAt }: MessageRecord): MessageEdit {
  return { sendAt: sendAt && Math.min(sendAt, Date.now()), expiresAt: undefined };
}
