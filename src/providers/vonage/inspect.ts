// What Vonage says about a sender: whose it is, and where the messages to it are posted. It is free.

import { fieldsOf, textOf } from "../../core/json.ts";
import { pathSegment } from "../../core/validate.ts";
import { bareNumber } from "../../model/address.ts";
import { itemsOf } from "../shared/events.ts";
import type { Get, LookUp } from "../shared/look_up.ts";

/**
 * The `inspect` of an account. `getRest` asks its older host, and `applicationId` is the
 * application that sends, if one does.
 */
export function vonageInspector(get: Get, getRest: Get, applicationId?: string): LookUp["inspect"] {
  return async (from = "", options) => {
    await getRest("/account/get-balance", {}, options);
    if (!/^\+?\d{8,}$/.test(from)) return {};
    const pattern = bareNumber(from);
    const reply = await getRest("/account/numbers", { pattern, search_pattern: 0 }, options);
    // A reply with no numbers has no list.
    const number = itemsOf(reply.numbers).map(fieldsOf).find(({ msisdn }) => msisdn === pattern);
    if (!number) return { ownsSender: false };
    const id = textOf(number.app_id);
    if (!id) {
      const unanswered = "The number has no application, and the account's URLs cannot be read";
      return { ownsSender: true, unanswered };
    }
    const application = await get(`/v2/applications/${pathSegment("id", id)}`, {}, options);
    const { version = "v1", webhooks } = fieldsOf(fieldsOf(application.capabilities).messages);
    const url = textOf(fieldsOf(fieldsOf(webhooks).inbound_url).address);
    const faults = [
      ...version === "v1" ? [] : [
        "The sender's application posts webhooks in an older form, so a STOP would be missed: " +
        "set its Messages version to v1",
      ],
      ...applicationId && applicationId !== id
        ? ["The sender is linked to another application than the one that sends"]
        : [],
    ];
    return { ownsSender: true, inboundUrls: url ? [url] : [], faults };
  };
}
