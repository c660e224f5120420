import type { MessagingClient } from "@messaging/sdk";
import type { Inbox } from "@messaging/sdk/inbox";
import { Outbox, type OutboxOptions, type Sender, type SendLimits } from "@messaging/sdk/outbox";
import { CLIENTS, PROVIDERS } from "./providers/mod.ts";
import { inTermsOfSettings } from "./setting_errors.ts";

/** What to send with. It is plain data, so it can cross threads. */
export interface SendingConfig {
  provider: string;
  /** The options of that provider's client. */
  options: object;
  from?: string;
  queue?: string;
  requestsPerSecond?: number;
  limits?: SendLimits;
  optOutScope?: "all" | "sender";
  providerAnswersKeywords?: boolean;
}

/** Builds a provider's client. */
export function createClient(
  { provider, options }: SendingConfig,
): Promise<MessagingClient | Sender> {
  return CLIENTS.get(provider)!.create(options).catch((error: unknown) => {
    throw inTermsOfSettings(error, Object.keys(PROVIDERS[provider]!.settings));
  });
}

/** Builds an outbox. With nothing to send with, it only reads. */
export async function createOutbox(inbox: Inbox, sending?: SendingConfig): Promise<Outbox> {
  const { provider: _provider, options: _options, ...outboxOptions } = sending ?? {};
  const client = sending && await createClient(sending);
  return outboxFromSettings(inbox, { ...outboxOptions, client });
}

/** Builds an outbox whose queue and limits come from the settings, which an error then names. */
export function outboxFromSettings(inbox: Inbox, options: OutboxOptions): Outbox {
  try {
    return new Outbox(inbox, options);
  } catch (error) {
    throw inTermsOfSettings(error, ["SEND_QUEUE", "SEND_COUNTRIES"]);
  }
}
