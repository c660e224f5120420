import { requireText } from "../../core/validate.ts";
import { requireContent } from "../shared/limits.ts";
import { callbackSecrets, type OutboundMessage, requireRecipients } from "../shared/sender.ts";

export const MAX_RECIPIENTS = 1_000;

/** A message that is within Plivo's limits, under the names that both its API and its XML use. */
export interface PlivoMessage {
  src: string;
  dst: string;
  text: string;
  recipients: string[];
  secrets: string[];
}

/** Checks a message against Plivo's limits. */
export function toPlivoMessage({ from, to, content, callbackUrl }: OutboundMessage): PlivoMessage {
  const recipients = requireRecipients(to, MAX_RECIPIENTS);
  return {
    src: requireText("from", from),
    dst: recipients.join("<"),
    text: requireContent("plivo", content),
    recipients,
    secrets: callbackSecrets(callbackUrl),
  };
}
