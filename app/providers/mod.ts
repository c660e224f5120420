import { infobip } from "./infobip.ts";
import { messaging } from "./messaging.ts";
import { neeto } from "./neeto.ts";
import { plivo } from "./plivo.ts";
import { sent } from "./sent.ts";
import type { ClientSetup, ProviderSetup, SourceSetup } from "./setup.ts";
import { sinchConversation, sinchSms } from "./sinch.ts";
import { standardWebhooks } from "./standard_webhooks.ts";
import { telnyx } from "./telnyx.ts";
import { twilio } from "./twilio.ts";
import { vonage } from "./vonage.ts";

/** Every provider that the commands know, under the name that its route and `--provider` have. */
export const PROVIDERS: Readonly<Record<string, ProviderSetup>> = {
  messaging,
  "sinch-sms": sinchSms,
  "sinch-conversation": sinchConversation,
  plivo,
  infobip,
  twilio,
  telnyx,
  vonage,
  sent,
  neeto,
  "standard-webhooks": standardWebhooks,
};

/** The providers that can send, by name. */
export const CLIENTS: ReadonlyMap<string, ClientSetup> = new Map(
  Object.entries(PROVIDERS).flatMap(([name, { client }]) => client ? [[name, client]] : []),
);

/** The providers that have a route of their own, by name. */
export const SOURCES: ReadonlyMap<string, SourceSetup> = new Map(
  Object.entries(PROVIDERS).flatMap(([name, { source }]) => source ? [[name, source]] : []),
);
