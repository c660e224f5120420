// The profiles of the SDK's own providers, for events and senders that bring only a provider's
// name.

import { INFOBIP } from "./infobip/profile.ts";
import { PLIVO } from "./plivo/profile.ts";
import type { SenderProfile } from "./shared/profile.ts";
import { SINCH_CONVERSATION, SINCH_SMS } from "./sinch/profile.ts";
import { TWILIO } from "./twilio/profile.ts";

const PROFILES = new Map<string, SenderProfile>([
  ["sinch-sms", SINCH_SMS],
  ["sinch-conversation", SINCH_CONVERSATION],
  ["plivo", PLIVO],
  ["infobip", INFOBIP],
  ["twilio", TWILIO],
]);

/** The profile of the SDK's provider with this name, if there is one. */
export function knownProfile(provider: string): SenderProfile | undefined {
  return PROFILES.get(provider);
}
