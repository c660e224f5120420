// Which of our senders to ask about, and the one spelling under which each is asked about.

import { DAY_MS } from "../../core/timing.ts";
import { check } from "../../core/validate.ts";
import { prefixedChannel, takesReplies, typedAddress, withChannel } from "../../model/address.ts";
import { readKnownSince } from "../../store/inbox/known_events.ts";
import { readUsedLanes } from "../../store/outbox/lanes.ts";
import type { SendRoute } from "../sending/routes.ts";
import { type InboundCheckpoint, MAX_AGE_MS, type ReconcileRun } from "./run.ts";

/** People answer long after a text, so a sender is asked about for this long after its last use. */
const IDLE_MS = 365 * DAY_MS;
/** The same for a sender that cannot be asked about, which is most likely mistyped. */
const REFUSED_IDLE_MS = 30 * DAY_MS;

/** Brings the checkpoint's senders up to date with the lanes, and returns those to ask about. */
export async function updateSenders(
  run: ReconcileRun,
): Promise<Array<[string, InboundCheckpoint]>> {
  const { inbox, route, lookUp, checkpoint, began } = run;
  const knownSince = await readKnownSince(inbox.store.database.read);
  // A first pass covers the last day for its opt-outs, and up to a week if the inbox is that old.
  const since = Math.min(began - DAY_MS, Math.max(knownSince, began - MAX_AGE_MS));
  const senders = new Map<string, InboundCheckpoint>();
  for (const [stored, place] of checkpoint.inbound) {
    const sender = lookUp.sender ? stored : spellingOf(route, stored);
    place.usedAt ??= began;
    // Under another spelling, an earlier release may have moved on without asking anything.
    const respelt = { since: Math.min(since, place.since), usedAt: place.usedAt };
    senders.set(sender, sender === stored ? place : senders.get(sender) ?? respelt);
  }
  const own = ownSender(route);
  const used = lookUp.sender ? [] : await readUsedSenders(run);
  for (const [sender, usedAt] of own ? [[own, began] as const, ...used] : used) {
    const place = senders.get(sender) ?? { since };
    place.usedAt = Math.max(usedAt, place.usedAt ?? 0);
    senders.set(sender, place);
  }
  checkpoint.inbound = [...senders].filter(([, { usedAt = began }]) => began - usedAt < IDLE_MS);
  return checkpoint.inbound.filter(([, place]) => {
    // Its entry stays, or its lane would bring it back as a new sender.
    const isDropped = place.isRefused && began - (place.usedAt ?? began) >= REFUSED_IDLE_MS;
    if (isDropped) place.unasked = undefined;
    return !isDropped;
  });
}

/** The sender that the outbox was given for this route. */
export function ownSender(route: SendRoute): string | undefined {
  return route.client.lookUp?.sender ?? (route.from && spellingOf(route, route.from));
}

/** Throws if a sender is a number that no provider could look up. */
export function checkSender(sender: string): void {
  tidy(withoutPrefix(sender), prefixedChannel(sender));
}

/** The senders that requests to this route's account have used, each with when it last was. */
async function readUsedSenders(
  { inbox, queue = "", route, routes, began }: ReconcileRun,
): Promise<Array<[string, number]>> {
  const siblings = routes.filter(({ account }) => account === route.account);
  // Of the routes that share an account, each asks about its own sender, and the first about the rest.
  if (siblings[0] !== route) return [];
  const taken = siblings.slice(1).map(ownSender);
  const lanes = await readUsedLanes(inbox.store.database.read, began - IDLE_MS);
  return lanes.flatMap(({ from, channel, account = route.account, usedAt, ...lane }) => {
    const isOurs = (lane.queue ?? "") === queue && lane.provider === route.provider &&
      account === route.account;
    const sender = isOurs && from && spellingOf(route, from, channel);
    return sender && !taken.includes(sender) ? [[sender, usedAt]] : [];
  });
}

/** A sender as providers list it. A number that cannot be tidied stays as it was written. */
function spellingOf({ client }: SendRoute, from: string, channel?: string): string {
  const network = prefixedChannel(from.trim()) ?? prefixedChannel(`${channel}:`);
  let address = withoutPrefix(from.trim());
  try {
    address = tidy(address, network);
  } catch {
    // `checkSender` gives the reason when it is this sender's turn.
  }
  // A pool is one sender on every channel, and WhatsApp has no senders but numbers.
  const isBare = client.profile.isService?.(address) ||
    network === "whatsapp" && !takesReplies(address);
  return isBare ? address : withChannel(address, network);
}

function withoutPrefix(sender: string): string {
  return prefixedChannel(sender) ? sender.replace(/^\w+:/, "") : sender;
}

/** A number in E.164 form. Names, short codes and Messenger's ids stay as they are. */
function tidy(address: string, network: string | undefined): string {
  if (network === "messenger" || !/^\+|^[\d\s().-]+$/.test(address)) return address;
  if (address.startsWith("+")) return typedAddress("from", address);
  const digits = address.replace(/\D/g, "");
  if (digits.length < 8) return digits;
  check(/^00|^[1-9]\d{10}/.test(digits), "It has no country code: write it as in +12025550199");
  return typedAddress("from", digits.replace(/^(00)?/, "+"));
}
