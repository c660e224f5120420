import { check, checkField } from "../../core/validate.ts";
import { requireNumber } from "../../model/address.ts";
import { isTollFree } from "../../sms/phone.ts";
import { checkLength, failureTable, type SenderProfile } from "../shared/profile.ts";
import { requireRecipient } from "../shared/sender.ts";

/** The code for a barred number. From a toll-free sender, it means that they have said STOP. */
export const TOLL_FREE_STOP = "257";
const INVALID = "the number is invalid";
const WRONG_TYPE = "this kind of number cannot take messages";

const readSmsFailure = failureTable({
  "invalid-number": {
    ...{ 150: INVALID, 300: INVALID, 301: INVALID, 302: INVALID },
    // Sinch's own list drops the first letter, and which spelling it sends is not known.
    ...{ illegal_number_type: WRONG_TYPE, llegal_number_type: WRONG_TYPE },
  },
  recipient: {
    257: "barred by the operator",
    402: "unroutable",
    404: "temporary failure",
    406: "expired",
    412: "region not enabled",
  },
  message: {
    403: "internal error",
    405: "a parameter is missing",
    407: "cancelled",
    408: "rejected",
    411: "too many parts",
    414: "bad media",
  },
  sender: { 410: "no default sender" },
  account: {
    413: "account blocked",
    blocked_account: "account blocked",
    missing_callback_url: "reports were asked for, but there is no callback URL",
  },
});

/** The limits and failure codes of Sinch's SMS API. */
export const SINCH_SMS: SenderProfile = {
  channels: ["sms"],
  maxMedia: 1,
  check: ({ content }) => checkLength(content, 2_000),
  checkRecipient: (to) => requireNumber("to", to),
  readFailure: (code, from) =>
    code === TOLL_FREE_STOP && isTollFree(from)
      ? { fault: "recipient", cause: "opted-out", description: "the recipient opted out" }
      : readSmsFailure(code),
};

/** The limits and failure codes of Sinch's Conversation API. */
export const SINCH_CONVERSATION: SenderProfile = {
  channels: ["whatsapp"],
  maxMedia: 1,
  check: ({ content, mediaUrls }) =>
    check(
      !mediaUrls || !content,
      "Sinch's Conversation API sends media with no text: send two messages",
    ),
  checkTemplate: ({ language = "" }) =>
    checkField(
      "template.language",
      /^[a-z]{2,3}(_\w+)?$/.test(language),
      "must be a code with an underscore, such as en_US, or one such as fr",
    ),
  checkRecipient: (to) => requireRecipient(to),
  readFailure: failureTable({
    "invalid-number": {
      RECIPIENT_INVALID_CHANNEL_IDENTITY: "the address is invalid on this channel",
    },
    recipient: {
      OUTSIDE_ALLOWED_SENDING_WINDOW: "outside WhatsApp's 24 hours",
      RECIPIENT_NOT_OPTED_IN: "the recipient has not opted in",
      RECIPIENT_NOT_REACHABLE: "the recipient cannot be reached",
    },
    message: {
      TEMPLATE_INSUFFICIENT_PARAMETERS: "the template lacks a value",
      TEMPLATE_NOT_FOUND: "there is no such template",
    },
    account: { RATE_LIMITED: "too many messages at once" },
  }),
};
