import type { FailureCause } from "../model/events.ts";

type Code = string | number;

const CODES: Readonly<Record<string, Partial<Record<FailureCause, readonly Code[]>>>> = {
  "sinch-sms": {
    "opted-out": ["257 toll-free"],
    // Sinch's own list drops the first letter, and which spelling it sends is not known.
    "invalid-number": [150, 300, 301, 302, "illegal_number_type", "llegal_number_type"],
    recipient: [257],
    account: [410, 413, "blocked_account", "missing_callback_url"],
  },
  "sinch-conversation": {
    "invalid-number": ["RECIPIENT_INVALID_CHANNEL_IDENTITY"],
    recipient: ["RECIPIENT_NOT_OPTED_IN", "RECIPIENT_NOT_REACHABLE"],
  },
  plivo: {
    "opted-out": [200],
    "invalid-number": [50, 70, "invalid number"],
    // A 403 is a country that the account may not write to.
    recipient: [80, 450, "HTTP 403"],
    account: [40, 900],
  },
  twilio: {
    "opted-out": [21610],
    "invalid-number": [21211, 21614, 30005, 30006],
    recipient: [21408, 21608, 21612, 30003, 30004, 63016],
    account: [20003, 30002, 30034],
  },
  infobip: {
    "invalid-number": ["REJECTED_DESTINATION", "EC_UNKNOWN_SUBSCRIBER"],
    // These are block lists, and no proof of a STOP.
    recipient: ["REJECTED_DESTINATION_BLOCKLISTED", "REJECTED_DND"],
    account: ["REJECTED_NOT_ENOUGH_CREDITS", "REJECTED_PREPAID_PACKAGE_EXPIRED", "REJECTED_SOURCE"],
  },
};

const TOLL_FREE = /^\+?18(00|33|44|55|66|77|88)\d{7}$/;

/**
 * What a provider's failure means. `reason` is its code, alone or before a colon, and `from` the
 * message's sender, on which a code's meaning can depend.
 */
export function causeOf(provider: string, reason = "", from = ""): FailureCause | undefined {
  const code = reason.split(":")[0]!.replace(/^0+/, "");
  const causes = Object.entries(Object.hasOwn(CODES, provider) ? CODES[provider]! : {});
  const find = (wanted: string): FailureCause | undefined =>
    causes.find(([, codes]) => codes.some((known) => `${known}` === wanted))?.[0] as FailureCause;
  return (TOLL_FREE.test(from) ? find(`${code} toll-free`) : undefined) ?? find(code);
}
