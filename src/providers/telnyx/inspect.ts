// What Telnyx says about a sender: whose it is, and where the messages to it are posted.

import { MessagingError } from "../../core/errors.ts";
import { compact, fieldsOf, textOf } from "../../core/json.ts";
import { pathSegment } from "../../core/validate.ts";
import type { RequestOptions } from "../../http/options.ts";
import { toAddress } from "../../model/address.ts";
import {
  type AccountFacts,
  type Get,
  type LookUp,
  recordsAt,
  unlessMissing,
} from "../shared/look_up.ts";
import { TELNYX } from "./profile.ts";

/** The `inspect` of an account. */
export function telnyxInspector(get: Get): LookUp["inspect"] {
  async function aboutProfile(id: string, options: RequestOptions): Promise<AccountFacts> {
    const path = `/v2/messaging_profiles/${pathSegment("messagingProfileId", id)}`;
    const reply = await unlessMissing(get(path, {}, options));
    if (!reply) return { ownsSender: false };
    const { enabled, webhook_url, webhook_api_version: version = "2" } = fieldsOf(reply.data);
    const faults = [
      ...enabled === false ? ["The sender's messaging profile is turned off"] : [],
      ...version === "2" ? [] : [
        "The sender's messaging profile posts webhooks in an older form, so a STOP would be " +
        "missed: set its webhook API version to 2",
      ],
    ];
    return { ownsSender: true, inboundUrls: [textOf(webhook_url) ?? []].flat(), faults };
  }

  async function aboutNumber(number: string, options: RequestOptions): Promise<AccountFacts> {
    const query = { "filter[phone_number]": number };
    const reply = await get("/v2/phone_numbers/messaging", query, options);
    const record = recordsAt(reply, "data").find(({ phone_number }) => phone_number === number);
    if (!record) return { ownsSender: false };
    const id = textOf(record.messaging_profile_id);
    if (id) return { ...await aboutProfile(id, options), ownsSender: true };
    const faults = ["The sender has no messaging profile, so it can neither send nor receive"];
    return { ownsSender: true, inboundUrls: [], faults };
  }

  /** The call is not in Telnyx's own documents, so its failure says nothing about the set-up. */
  async function publicKey(options: RequestOptions): Promise<string | undefined> {
    try {
      return textOf(fieldsOf((await get("/v2/public_key", {}, options)).data).public);
    } catch (error) {
      if (error instanceof MessagingError) return undefined;
      throw error;
    }
  }

  return async (from, options) => {
    await get("/v2/balance", {}, options);
    const sender = toAddress(from);
    if (!sender) return compact({ publicKey: await publicKey(options) });
    if (TELNYX.isService!(sender)) return await aboutProfile(sender, options);
    return /^\+\d{8,}$/.test(sender) ? await aboutNumber(sender, options) : {};
  };
}
