import { checkField } from "../../core/validate.ts";
import { toBytes } from "../../core/bytes.ts";
import { requireNumber } from "../../model/address.ts";
import { countSegments } from "../../sms/segments.ts";
import { failureTable, type SenderProfile } from "../shared/profile.ts";

/** A text this short is within both limits, which saves measuring most of them. */
const ALWAYS_FITS = 700;

/** Infobip's limits and failure codes. */
export const INFOBIP: SenderProfile = {
  channels: ["sms"],
  // Infobip states no limit.
  maxMedia: Infinity,
  check: ({ content }) =>
    checkField(
      "content",
      content.length <= ALWAYS_FITS ||
        countSegments(content).segments <= 25 && toBytes(content).length <= 4_000,
      "is over the limit of 25 segments or 4000 bytes",
    ),
  checkRecipient: (to) => requireNumber("to", to),
  readFailure: failureTable({
    "invalid-number": {
      REJECTED_DESTINATION: "the number is invalid",
      EC_UNKNOWN_SUBSCRIBER: "the number is not in use",
    },
    recipient: {
      // These are block lists, and no proof of a STOP.
      REJECTED_DESTINATION_BLOCKLISTED: "the number is on a block list",
      REJECTED_DND: "the number is on a do-not-disturb list",
    },
    message: { REJECTED_MESSAGE_TOO_LONG: "the text is too long" },
    sender: { REJECTED_SOURCE: "the sender is not registered for this account" },
    account: {
      REJECTED_NOT_ENOUGH_CREDITS: "not enough credit",
      REJECTED_PREPAID_PACKAGE_EXPIRED: "the account's credit has expired",
    },
  }),
};
