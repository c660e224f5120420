import { join } from "node:path";
import { broadcast } from "@messaging/sdk/broadcast";
import { Inbox } from "@messaging/sdk/inbox";
import { openSqliteStore } from "@messaging/sdk/sqlite";
import { inbound, status } from "../support/events.ts";
import { defer, tempDir } from "../support/tools.ts";

export const PEOPLE = 50_000;
export const numberOf = (i) => `+1202${2_000_000 + i * 7919 % 7_000_000}`;

/** An inbox with 1,000,000 messages from today, each with a report, and 50,000 replies to them. */
export async function filledOutbox(t) {
  const path = join(tempDir(t), "inbox.db");
  const inbox = new Inbox(await openSqliteStore(path));
  defer(t, () => inbox.close());
  const client = {
    provider: "plivo",
    maxRecipients: 1_000,
    send: ({ to }) => ({
      provider: "plivo",
      accepted: to.map((to) => ({ to, messageId: crypto.randomUUID() })),
      refused: [],
    }),
  };
  const recipients = Array.from({ length: PEOPLE }, (_, i) => numberOf(i));
  for (let round = 0; round < 1_000_000 / PEOPLE; round++) {
    const options = { client, inbox, from: "Acme", recipients, requestsPerSecond: Infinity };
    const report = await broadcast({ ...options, content: `Offer number ${round}` });
    while (report.recipients.length) {
      await inbox.add(
        report.recipients.splice(-10_000).flatMap(({ to, messageId, row }) => [
          row % 20
            ? status(messageId, "delivered", { provider: "plivo", to })
            : status(messageId, "failed", { provider: "plivo", to, failureReason: "30: spam" }),
          ...row % 20 === round ? [inbound(to, "Thanks")] : [],
        ]),
      );
    }
  }
  return { path, inbox };
}

/** A contender that gives the milliseconds which one call takes, over `times` calls. */
export const timed = (call, times = 1) => async () => {
  const started = performance.now();
  for (let i = 0; i < times; i++) await call(i);
  return { ms: (performance.now() - started) / times };
};
