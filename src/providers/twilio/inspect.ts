// What Twilio says about a sender: whose it is, and where the messages to it are posted.

import { MessagingError } from "../../core/errors.ts";
import { compact, type Fields, fieldsOf, textOf } from "../../core/json.ts";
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
import { TWILIO } from "./profile.ts";

/** A number's record does not name its service, so this many are asked about it at most. */
const MAX_SERVICES = 50;

/** The `inspect` of the account at this path. `getMessaging` asks the host of its services. */
export function twilioInspector(get: Get, getMessaging: Get, account: string): LookUp["inspect"] {
  async function aboutService(sid: string, options: RequestOptions): Promise<AccountFacts> {
    const service = await unlessMissing(getMessaging(servicePath(sid), {}, options));
    if (!service) return { ownsSender: false };
    if (!service.use_inbound_webhook_on_number) return inboundOf(service);
    const pool = await getMessaging(
      `${servicePath(sid)}/PhoneNumbers`,
      { PageSize: 1_000 },
      options,
    );
    const poolNumbers = recordsAt(pool, "phone_numbers").flatMap(({ phone_number }) =>
      textOf(phone_number) ?? []
    );
    return { poolNumbers };
  }

  async function aboutNumber(from: string, options: RequestOptions): Promise<AccountFacts> {
    const reply = await get(`${account}/IncomingPhoneNumbers.json`, { PhoneNumber: from }, options);
    const number = recordsAt(reply, "incoming_phone_numbers").find(({ phone_number = from }) =>
      phone_number === from
    );
    if (!number) return { ownsSender: false };
    try {
      const service = await overridingService(number, options);
      if (service) return inboundOf(service);
    } catch (error) {
      if (!(error instanceof MessagingError)) throw error;
      return { unanswered: `Its Messaging Service, if any, cannot be read: ${error.message}` };
    }
    return number.sms_application_sid
      ? { unanswered: "A TwiML application overrides the number's URL" }
      : { inboundUrls: [textOf(number.sms_url) ?? []].flat() };
  }

  /** The service that has this number, unless it leaves the URL to its numbers. */
  async function overridingService(
    number: Fields,
    options: RequestOptions,
  ): Promise<Fields | undefined> {
    const reply = await getMessaging("/v1/Services", { PageSize: MAX_SERVICES }, options);
    for (const service of recordsAt(reply, "services")) {
      if (service.use_inbound_webhook_on_number) continue;
      const path = `${servicePath(service.sid)}/PhoneNumbers/${pathSegment("sid", number.sid)}`;
      if (await unlessMissing(getMessaging(path, {}, options))) return service;
    }
    if (!fieldsOf(reply.meta).next_page_url) return undefined;
    throw new MessagingError(`the account has over ${MAX_SERVICES} services`);
  }

  return async (from = "", options) => {
    // Fetching the account itself would refuse a Standard API key.
    await get(`${account}/Messages.json`, { PageSize: 1 }, options);
    const sender = toAddress(from) ?? "";
    const about = TWILIO.isService!(sender)
      ? aboutService
      : /^\+\d{8,}$/.test(sender) && aboutNumber;
    return about ? { ownsSender: true, ...await about(sender, options) } : {};
  };
}

function servicePath(sid: unknown): string {
  return `/v1/Services/${pathSegment("sid", sid)}`;
}

/** A service with no URL does not even log what is written to it. */
function inboundOf(service: Fields): AccountFacts {
  const url = textOf(service.inbound_request_url);
  return compact({ inboundUrls: url ? [url] : [], storesInbound: url !== undefined });
}
