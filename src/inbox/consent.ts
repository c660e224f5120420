import { compact } from "../core/json.ts";
import { intentOf, readMessage } from "../sms/intent.ts";
import { keywordReader, type Reader } from "../sms/keywords.ts";
import type { Consent } from "../store/intake.ts";
import type { Decision } from "../store/opt_outs.ts";
import { personKey } from "../store/senders.ts";
import type { InboundEvent, WebhookEvent } from "../webhooks/events.ts";

/** What an event means for the opt-outs, and the event with the `intent` that `read` gives it. */
export async function readConsent(
  event: WebhookEvent,
  read: Reader,
): Promise<[WebhookEvent, Consent]> {
  if (event.kind === "inbound") return await readInbound(event, read);
  if (event.kind === "status") {
    const { failureCause, to, failureReason } = event;
    if (failureCause !== "opted-out" || !to) return [event, {}];
    return [event, { decision: await toDecision(event, to, true, failureReason) }];
  }
  if (!event.consent) return [event, {}];
  const { address, intent } = event.consent;
  const decision = await toDecision(event, address, intent === "opt-out", event.type);
  return [event, { decision: { ...decision, ownOnly: intent === "opt-in" } }];
}

async function readInbound(event: InboundEvent, read: Reader): Promise<[InboundEvent, Consent]> {
  const reading = readMessage(event, read);
  // A source of the user's own may set `intent` alone. Ours set it from the standard keywords.
  const claimed = event.providerIntent ??
    (event.intent === readMessage(event, keywordReader()) ? undefined : event.intent);
  const intent = intentOf(reading, claimed);
  const words = event.content ?? event.subject ?? event.button?.payload;
  const decision = await toDecision(event, event.from, intent === "opt-out", words);
  const unplaced = intent === "opt-out" && event.noCountryCode;
  return [intent === event.intent ? event : compact({ ...event, intent }), {
    decision: intent === "opt-out" || intent === "opt-in"
      ? { ...decision, ownOnly: intent === "opt-in" && reading !== "opt-in" }
      : undefined,
    doubt: unplaced || !intent && reading === "doubtful"
      ? { ...decision, why: unplaced ? "no country code" : "wording" }
      : undefined,
  }];
}

async function toDecision(
  { provider: source, occurredAt = "" }: WebhookEvent,
  address: string,
  optedOut: boolean,
  words: string | undefined,
): Promise<Decision> {
  const at = Date.parse(occurredAt) || undefined;
  return { person: await personKey(address), address, optedOut, source, words, at };
}
