import { check, requireText } from "../../core/validate.ts";
import { countSegments } from "../../sms/segments.ts";
import { callbackSecrets, type OutboundMessage, requireRecipients } from "../shared/sender.ts";

export const MAX_RECIPIENTS = 1_000;
const MAX_LENGTH = { "GSM-7": 1_600, "UCS-2": 737 };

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
  const { encoding } = countSegments(requireText("content", content));
  const limit = MAX_LENGTH[encoding];
  check(
    content.length <= limit,
    `content has ${content.length} characters, but the limit in ${encoding} is ${limit}`,
  );
  return {
    src: requireText("from", from),
    dst: recipients.join("<"),
    text: content,
    recipients,
    secrets: callbackSecrets(callbackUrl),
  };
}
