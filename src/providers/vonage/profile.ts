import { checkField } from "../../core/validate.ts";
import { requireNumber } from "../../model/address.ts";
import { checkLength, failureTable, type SenderProfile } from "../shared/profile.ts";

const ENDINGS = {
  image: /\.(jpe?g|png|gif|webp|bmp)$/i,
  video: /\.(mp4|3gpp?|mov|mpe?g|webm)$/i,
  audio: /\.(mp3|m4a|aac|amr|ogg|wav)$/i,
  vcard: /\.vcf$/i,
  file: /\.(pdf|txt|csv|ics|rtf|zip)$/i,
};

/** The kind of file at a URL, which Vonage must be told. The SDK never fetches one to find out. */
export function kindOfFile(url: string): string | undefined {
  const { pathname } = new URL(url);
  return Object.entries(ENDINGS).find(([, ending]) => ending.test(pathname))?.[0];
}

/** Vonage's limits and failure codes. */
export const VONAGE: SenderProfile = {
  channels: ["sms"],
  maxMedia: Infinity,
  check({ content, mediaUrls = [] }): void {
    checkLength(content, 1_000);
    for (const [index, url] of mediaUrls.entries()) {
      checkField(
        `mediaUrls[${index}]`,
        kindOfFile(url),
        "must have a path with an ending such as .jpg, .mp4, .mp3, .vcf or .pdf, since Vonage " +
          "must be told the kind of file",
      );
    }
  },
  checkRecipient: (to) => void requireNumber("to", to),
  // The codes above 1370 are known only from third parties, so none of them has a lasting effect.
  readFailure: failureTable({
    "opted-out": { 1240: "the recipient opted out" },
    "invalid-number": { 1170: "the number is malformed", 1190: "the number is no longer active" },
    recipient: {
      1050: "the number is barred",
      1160: "the number is not on the account's approved list",
      1180: "the handset is unreachable for now",
      1200: "the number is being ported",
      1220: "the handset is busy",
      1230: "a network error",
      1241: "too many messages to this number",
      1250: "the number cannot be reached",
      1260: "the number cannot be reached",
      1270: "the recipient is under an age limit",
      1280: "blocked by the carrier",
      1290: "the recipient has too little credit",
      1300: "the recipient is not on that network",
      1310: "the handset cannot take this message",
      1330: "an unknown carrier error",
      1340: "outside the time allowed for a reply",
      1430: "the recipient is invalid",
      1470: "blocked by a fraud rule",
      1472: "blocked by a fraud rule",
      1476: "blocked for compliance",
    },
    message: {
      1010: "a parameter is missing",
      1020: "a parameter is invalid",
      1022: "the template is invalid",
      1040: "the message is invalid",
      1090: "too long",
      1130: "the time to live is invalid",
      1210: "filtered as spam",
      1360: "expired",
      1480: "stopped by a filter",
      1481: "stopped by a filter",
      1482: "stopped by a filter",
      1483: "stopped by a filter",
    },
    sender: { 1120: "the sender is not allowed", 1420: "the sender is invalid" },
    account: {
      1000: "too many messages at once",
      1060: "the account is barred",
      1070: "the account is out of credit, or over its quota",
      1080: "the account is not enabled for this",
      1140: "the account is not enabled for this",
      1460: "the account may not send this",
      "HTTP 402": "not enough credit",
    },
  }),
};
