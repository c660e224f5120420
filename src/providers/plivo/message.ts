import { requireText } from "../../core/validate.ts";
import { withoutChannel } from "../../model/address.ts";
import { checkChannel, checkedContent } from "../shared/profile.ts";
import { callbackSecrets, type OutboundMessage, requireRecipients } from "../shared/sender.ts";
import { PLIVO } from "./profile.ts";

export const MAX_RECIPIENTS = 1_000;

/** A message that is within Plivo's limits, under the names that both its API and its XML use. */
export interface PlivoMessage {
  src: string;
  dst: string;
  text?: string;
  media_urls?: readonly string[];
  recipients: string[];
  secrets: string[];
}

/** Checks a message against Plivo's limits. */
export function toPlivoMessage(message: OutboundMessage, profile = PLIVO): PlivoMessage {
  const { from, to, channel, callbackUrl } = message;
  checkChannel(profile, channel);
  const bare = (address: string): string =>
    channel === "whatsapp" ? withoutChannel(`${address}`) : address;
  const recipients = requireRecipients(
    Array.isArray(to) ? to.map(bare) : bare(to as string),
    MAX_RECIPIENTS,
  );
  const { content, mediaUrls } = checkedContent(profile, { ...message, to: undefined });
  return {
    src: bare(requireText("from", from)),
    dst: recipients.join("<"),
    text: content || undefined,
    media_urls: mediaUrls,
    recipients,
    secrets: callbackSecrets(callbackUrl),
  };
}
