// What the overview warns of. Each problem is one sentence, with the system's own words folded away.

import type { InboxStats } from "@messaging/sdk/inbox";
import type { OutboxHealth } from "@messaging/sdk/outbox";
import type { Hold } from "#console-queries";
import { refusalText } from "../../app/text.ts";
import { type Content, notice } from "../layout.ts";
import { ago, counted, folded, link, time } from "../values.ts";

const UNASKED_SHOWN = 3;
/** A process that has not been seen for this long is taken to be gone. */
const ABSENT_MS = 60_000;
const HOLD_WORDS: Record<Hold["cause"], string> = {
  pause: "has been turning messages away",
  credentials: "has been refusing the credentials",
  sender: "has been refusing messages",
  unknown: "has been giving no clear answer",
  outage: "has been giving no clear answer",
};

/** What is not running, is late, or is being held back. */
export function warnings(
  health: OutboxHealth,
  holds: readonly Hold[],
  { lagMs }: InboxStats,
): Content {
  const { workerSeenAt, serverSeenAt, overdue, overdueSince } = health;
  const late = link("/messages?group=overdue", counted(overdue, "message"));
  return [
    holds.map(holdNotice),
    absence(
      "webhook server",
      serverSeenAt,
      "Unless a program of yours takes the webhooks, no report or STOP arrives.",
    ),
    absence(
      "worker",
      workerSeenAt,
      "Messages that are scheduled, or wait for another try, are not sent.",
    ),
    missedStops(health),
    overdueSince &&
    notice([late, " should have gone out, the first of them ", ago(overdueSince), "."]),
    lagMs > ABSENT_MS &&
    notice(["An event that came due ", ago(Date.now() - lagMs), " has not been handled yet."]),
  ];
}

function absence(name: string, seenAt: string | undefined, effect: string): Content {
  if (Date.now() - Date.parse(seenAt ?? "") < ABSENT_MS) return false;
  return notice([
    `No ${name} has been seen`,
    seenAt && [" since ", time(seenAt, "clock")],
    `. ${effect}`,
  ]);
}

function holdNotice(hold: Hold): Content {
  const { provider, from, queue, since = hold.failedAt, waiting } = hold;
  const name = provider.replace(/^./, (first) => first.toUpperCase());
  const trouble = hold.isUnreachable ? "has been unreachable" : HOLD_WORDS[hold.cause];
  const scope = `${from ? ` for the sender ${from}` : ""}${queue ? ` in the queue ${queue}` : ""}`;
  const count = `${counted(waiting, "message")} ${waiting === 1 ? "is" : "are"} waiting`;
  return notice(
    [
      `${name} ${trouble}${scope} since `,
      time(since, "clock"),
      ". ",
      link("/messages?state=waiting", count),
      ".",
    ],
    folded("Details", hold.reason),
  );
}

/** Why a STOP may not have reached us. */
function missedStops(
  { refusedWebhooks = [], reconcileFailure, unasked = [] }: OutboxHealth,
): Content {
  const others = unasked.length - UNASKED_SHOWN;
  return [
    refusedWebhooks.map((refused) =>
      notice(
        [
          "Webhooks have been refused since ",
          time(refused.since, "clock"),
          ", so a STOP may be missed.",
        ],
        folded("Details", refusalText(refused, (at) => `at ${at}`)),
      )
    ),
    reconcileFailure && notice(
      ["Reconciling failed ", ago(reconcileFailure.at), ", so a missed STOP may not be found."],
      folded("Details", reconcileFailure.reason),
    ),
    unasked.slice(0, UNASKED_SHOWN).map(({ provider, from, reason }) =>
      notice(`A missed STOP to ${from} at ${provider} cannot be found.`, folded("Details", reason))
    ),
    others > 0 && notice(`The same goes for ${counted(others, "more sender")}.`),
  ];
}
