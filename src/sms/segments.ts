import { check } from "../core/validate.ts";

/**
 * The default alphabet of 3GPP TS 23.038, less its escape code. Each character takes one septet.
 */
const GSM_BASIC = "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?" +
  "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà";
/** Its extension table. Each character takes two septets: the escape code, then its own. */
const GSM_EXTENDED = "\f^{}\\[~]|€";

/** A message of several segments gives up part of each to the header that joins them. */
const CAPACITY = {
  "GSM-7": { alone: 160, joined: 153 },
  "UCS-2": { alone: 70, joined: 67 },
};

/** How a text travels as SMS. Carriers bill each segment. */
export interface SegmentCount {
  /** One character outside GSM-7 makes the whole text UCS-2, which fits less than half as much. */
  encoding: "GSM-7" | "UCS-2";
  /** How many segments it takes. An empty text still takes one. */
  segments: number;
  /** Its length in the encoding's units. `€` takes two in GSM-7, and most emoji two in UCS-2. */
  units: number;
  /** The distinct characters that forced UCS-2, in order of appearance. */
  nonGsmCharacters: string[];
}

/**
 * Works out a text's encoding and segments. The text is counted as it is: `o` followed by a
 * combining diaeresis is not `ö`.
 *
 * @example
 * ```ts
 * import { countSegments } from "@messaging/sdk/sms";
 *
 * const { encoding, segments, nonGsmCharacters } = countSegments("Prêt");
 * console.log(encoding, segments, nonGsmCharacters); // UCS-2 1 ["ê"]
 * ```
 */
export function countSegments(content: string): SegmentCount {
  check(typeof content === "string", "content must be a string");
  const characters = [...content];
  const nonGsmCharacters = [...new Set(characters)].filter((character) =>
    !GSM_BASIC.includes(character) && !GSM_EXTENDED.includes(character)
  );
  const encoding = nonGsmCharacters.length ? "UCS-2" : "GSM-7";
  const { alone, joined } = CAPACITY[encoding];

  let units = 0;
  let segments = 1;
  let room = joined;
  for (const character of characters) {
    const size = encoding === "GSM-7" && GSM_EXTENDED.includes(character) ? 2 : character.length;
    // A character of two units is never split, so it may leave one unit of a segment empty.
    if (size > room) [segments, room] = [segments + 1, joined];
    room -= size;
    units += size;
  }
  return { encoding, segments: units <= alone ? 1 : segments, units, nonGsmCharacters };
}
