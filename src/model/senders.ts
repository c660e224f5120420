// A STOP belongs to the sender of ours that it was said to. These rules say which sender that is,
// whom it bars, and which START lifts it.

import { tidySender, toE164 } from "../sms/phone.ts";
import { personOf, withoutChannel } from "./address.ts";
import { type ConsentState, type Decision, MANUAL } from "./consent.ts";

/** The `sender` of an opt-out that names none, such as one added by hand. It bars everybody. */
export const NO_SENDER = "";
/**
 * The `sender` under which an operator's opt-in is also noted. It is never opted out. A sender's
 * first entry starts from it, so that an older STOP which arrives late does not undo that opt-in.
 */
export const EVERY_SENDER = "*";
const MAX_SENDER_LENGTH = 100;
/** A number with this many digits is the same sender as one that only adds a country code. */
const NATIONAL_DIGITS = 7;

/** Which opt-outs bar a message: all of its recipient's, or only those that concern its sender. */
export type OptOutScope = "all" | "sender";

/** A person's consent towards one sender of ours. A provider's pool of numbers is one sender. */
export interface SenderConsent extends ConsentState {
  sender: string;
  /** The addresses of ours that they wrote STOP to. It is empty if only a provider has told us. */
  saidTo: readonly string[];
}

/** One text for all the ways to write a sender. */
export function senderKey(sender: string): string {
  const plain = withoutChannel(sender.trim());
  try {
    return personOf(toE164(plain));
  } catch {
    const name = /^[\d ()./-]+$/.test(plain) ? plain.replace(/\D/g, "") : plain;
    return personOf(name).slice(0, MAX_SENDER_LENGTH);
  }
}

/** The ways in which a message is likely to have named this sender. */
export function spellingsOf(sender: string): string[] {
  const tidy = tidySender(sender);
  return [sender, tidy, `whatsapp:${tidy}`];
}

/** The senders that a decision names: its pool first, and then its number. */
export function sendersIn({ service, sender }: Pick<Decision, "service" | "sender">): string[] {
  return [...new Set([service, sender].flatMap((each) => each?.trim() ? senderKey(each) : []))];
}

/** The senders whose entries a decision applies to, given those that the person has. */
export function affectedSenders(decision: Decision, known: readonly SenderConsent[]): string[] {
  const own = sendersIn(decision);
  if (decision.optedOut) return [own[0] ?? NO_SENDER];
  const isManual = decision.source === MANUAL;
  const isLifted = ({ saidTo, source }: SenderConsent): boolean =>
    // A provider whose events name no sender can still lift what only it has told us.
    own.length
      ? saidTo.some((to) => own.includes(to))
      : !saidTo.length && source === decision.source;
  const others = known.filter((entry) => isManual || entry.optedOut && isLifted(entry));
  const senders = [...own, NO_SENDER, ...others.map(({ sender }) => sender)];
  return [...new Set(isManual ? [...senders, EVERY_SENDER] : senders)];
}

/** Whether an opt-out concerns any of these senders. */
export function concerns(
  { sender, saidTo }: Pick<SenderConsent, "sender" | "saidTo">,
  senders: readonly string[],
): boolean {
  return sender === NO_SENDER ||
    senders.some((ours) =>
      [sender, ...saidTo].some((theirs) => mayBeSame(senderKey(ours), theirs))
    );
}

/** Whether a message was written to one of these senders, or to its pool. */
export function isAddressedTo(
  { to, service }: { to?: string; service?: string },
  senders: readonly string[],
): boolean {
  return sendersIn({ service, sender: to })
    .some((theirs) => senders.some((ours) => mayBeSame(senderKey(ours), theirs)));
}

/** A sender may be set up in another letter case than the provider's, or with no country code. */
function mayBeSame(a: string, b: string): boolean {
  if (a.toLowerCase() === b.toLowerCase()) return true;
  const [shorter = "", longer = ""] = [a, b].map((text) => /^\+?0*(\d+)$/.exec(text)?.[1] ?? "")
    .sort((x, y) => x.length - y.length);
  return shorter.length >= NATIONAL_DIGITS && longer.endsWith(shorter);
}
