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

const ALL = {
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

/** Turns a union of tables into one table that has the rows of them all. */
type Joined<T> = (T extends T ? (part: T) => void : never) extends (all: infer All) => void ? All
  : never;
type Table = Joined<(typeof ALL)[keyof typeof ALL]["settings"]>;

/** Every provider that the commands know, under the name that its route and `--provider` have. */
export const PROVIDERS = ALL as unknown as Readonly<Record<string, ProviderSetup<Table>>>;

/** The providers' part of the table of settings. */
export const PROVIDER_SETTINGS: Table = Object.assign(
  {},
  ...Object.values(ALL).map(({ settings }) => settings),
);

/** The providers that can send, by name. */
export const CLIENTS: ReadonlyMap<string, ClientSetup<Table>> = new Map(
  Object.entries(PROVIDERS).flatMap(([name, { client }]) => client ? [[name, client]] : []),
);

/** The providers that have a route of their own, by name. */
export const SOURCES: ReadonlyMap<string, SourceSetup<Table>> = new Map(
  Object.entries(PROVIDERS).flatMap(([name, { source }]) => source ? [[name, source]] : []),
);
