import { toBytes } from "../../core/bytes.ts";
import { check, requireText } from "../../core/validate.ts";
import { countSegments } from "../../sms/segments.ts";
import { requireAtMost } from "./sender.ts";

/** Each provider's check of a text's length. It needs no account, so a dry run can make it. */
const LIMITS = new Map<string, (content: string) => void>([
  ["sinch-sms", (content) => requireAtMost("content", content, 2_000)],
  ["twilio", (content) => requireAtMost("content", content, 1_600)],
  ["plivo", (content) => {
    const { encoding } = countSegments(content);
    const limit = encoding === "GSM-7" ? 1_600 : 737;
    check(
      content.length <= limit,
      `content has ${content.length} characters, but the limit in ${encoding} is ${limit}`,
    );
  }],
  ["infobip", (content) =>
    check(
      countSegments(content).segments <= 25 && toBytes(content).length <= 4_000,
      "content is over the limit of 25 segments or 4000 bytes",
    )],
]);

/** Every provider takes a text this short, which saves measuring most of them. */
const ALWAYS_FITS = 700;

/** Returns `content` if it is a text that the provider takes. */
export function requireContent(provider: string | undefined, content: unknown): string {
  const text = requireText("content", content);
  if (text.length > ALWAYS_FITS) LIMITS.get(provider ?? "")?.(text);
  return text;
}
