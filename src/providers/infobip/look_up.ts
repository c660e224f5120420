// Only Infobip's logs can be read without harm. Its reports and its inbox give each item once, so
// reading them would take it from every other reader.

import { sha256Hex } from "../../core/bytes.ts";
import type { Fields } from "../../core/json.ts";
import type { RequestOptions } from "../../http/options.ts";
import type { StatusEvent } from "../../model/events.ts";
import { type Get, type LookUp, recordsAt } from "../shared/look_up.ts";
import { infobipEvent } from "./webhooks.ts";

const SMS_LOGS = "/sms/3/logs";
const MMS_LOGS = "/mms/2/logs";
/** Infobip takes 2,048 characters of ids in one request. */
const MAX_IDS = 50;

/** The id that we give a message, by which it can be found if the answer to its send is lost. */
export async function chosenId(reference: string, to: string): Promise<string> {
  return (await sha256Hex(`${reference} ${to}`)).slice(0, 32);
}

/** The look-ups of an account. */
export function infobipLookUp(get: Get): LookUp {
  async function logsOf(
    log: string,
    ids: readonly string[],
    options: RequestOptions,
  ): Promise<StatusEvent[]> {
    if (!ids.length) return [];
    const reply = await get(log, { messageId: ids.join(), limit: 1_000 }, options);
    return recordsAt(reply, "results").map(({ content: _content, text: _text, ...entry }: Fields) =>
      infobipEvent(entry)
    )
      .filter((event) => event?.kind === "status");
  }

  return {
    listRate: { count: 120, windowMs: 60_000 },
    maxIds: MAX_IDS,
    async statuses(messages, options) {
      const idsIn = (log: string): string[] =>
        messages.filter((message) => logFor(message) === log).map(({ messageId }) => messageId);
      const texts = await logsOf(SMS_LOGS, idsIn(SMS_LOGS), options);
      return [...texts, ...await logsOf(MMS_LOGS, idsIn(MMS_LOGS), options)];
    },

    async listSends({ reference, to, hasMedia, cursor = "0" }, options) {
      const end = Number(cursor) + MAX_IDS;
      const asked = new Map<string, string>();
      for (const number of to.slice(Number(cursor), end)) {
        asked.set(await chosenId(reference, number), number);
      }
      const found = (await logsOf(logFor({ hasMedia }), [...asked.keys()], options)).filter((
        { messageId },
      ) => asked.has(messageId));
      return {
        items: found.map(({ messageId }) => ({ messageId, to: asked.get(messageId)!, reference })),
        next: end < to.length ? `${end}` : undefined,
      };
    },

    async inspect(_from, options) {
      await get(SMS_LOGS, { limit: 1 }, options);
      return {};
    },
  };
}

function logFor({ hasMedia }: { hasMedia?: boolean }): string {
  return hasMedia ? MMS_LOGS : SMS_LOGS;
}
