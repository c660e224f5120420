// Counts the segments of the messages that were tried before format 4, and still have their text.

import type { Query } from "../database.ts";
import { forRows, pagesOf } from "./frozen.ts";

const GSM = /^[\n\r\f -_a-~@£¥èéùìòÇØøÅåΔΦΓΛΩΠΨΣΘΞÆæßÉ¤¡ÄÖÑÜ§¿äöñüà€]*$/;
const TAKES_TWO_SEPTETS = "\f^{}\\[~]|€";
const OTHER_CHANNEL = /^(whatsapp|rcs|messenger):|^[A-Z]{2}\./i;

/** Fills the column `segments`. */
export async function countSegments(query: Query): Promise<void> {
  type Row = { id: number; document: string };
  const hasText = `provider IS NOT NULL AND document NOT LIKE '%"body":null%'`;
  for await (const rows of pagesOf<Row>(query, "inbox_messages", ["id"], hasText)) {
    const counted = rows.flatMap(({ id, document }) => {
      const { to, from, provider, channel = "sms", body } = JSON.parse(document);
      const isSms = channel === "sms" && provider !== "sinch-conversation" &&
        !OTHER_CHANNEL.test(to) && !/^\w+:/.test(from) && !body.template && !body.mediaUrls;
      return isSms ? [[id, segmentsIn(body.content)]] : [];
    });
    await forRows(
      query,
      counted,
      "(CAST(? AS BIGINT), CAST(? AS INTEGER))",
      (values) =>
        `UPDATE inbox_messages SET segments = column2 FROM (VALUES ${values}) AS counted
         WHERE id = column1`,
    );
  }
}

function segmentsIn(text: string): number {
  const isGsm = GSM.test(text);
  const [alone, joined] = isGsm ? [160, 153] : [70, 67];
  let [units, segments, room] = [0, 1, joined];
  for (const character of text) {
    const size = isGsm && TAKES_TWO_SEPTETS.includes(character) ? 2 : character.length;
    if (size > room) [segments, room] = [segments + 1, joined];
    room -= size;
    units += size;
  }
  return units <= alone ? 1 : segments;
}
