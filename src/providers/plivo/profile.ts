import { check, checkField } from "../../core/validate.ts";
import { isUserId, requireNumber, withoutChannel } from "../../model/address.ts";
import { countSegments } from "../../sms/segments.ts";
import { failureTable, type SenderProfile } from "../shared/profile.ts";

const MAX_LENGTHS = { "GSM-7": 1_600, "UCS-2": 737 };

/** Plivo's limits and failure codes. */
export const PLIVO: SenderProfile = {
  channels: ["sms", "whatsapp"],
  maxMedia: 10,
  check({ to = "", content }): void {
    check(!isUserId(withoutChannel(to)), "Plivo cannot send to a WhatsApp user id");
    // Most texts fit in either encoding, which saves working theirs out.
    if (content.length <= MAX_LENGTHS["UCS-2"]) return;
    const { encoding } = countSegments(content);
    const max = MAX_LENGTHS[encoding];
    checkField(
      "content",
      content.length <= max,
      `has ${content.length} characters, but the limit in ${encoding} is ${max}`,
    );
  },
  checkRecipient(to): void {
    // `check` has a clearer error for a user id.
    if (!isUserId(withoutChannel(to))) requireNumber("to", withoutChannel(to));
  },
  readFailure: failureTable({
    "opted-out": { 200: "the recipient opted out" },
    "invalid-number": {
      50: "invalid destination number",
      70: "the number is permanently unavailable",
      "invalid number": "",
    },
    recipient: {
      20: "network error",
      80: "the number is unavailable for now",
      450: "the country is barred",
      "HTTP 403": "the account may not send to that country",
    },
    message: { 10: "invalid message", 30: "stopped by a spam filter" },
    sender: { 40: "invalid source number" },
    account: { 900: "not enough credit" },
  }),
};
