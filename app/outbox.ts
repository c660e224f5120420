import type { MessagingClient } from "@messaging/sdk";
import type { Inbox } from "@messaging/sdk/inbox";
import { Outbox, type Sender, type SendLimits } from "@messaging/sdk/outbox";
import { CLIENTS } from "./providers/mod.ts";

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
}

/** Builds a provider's client. */
export function createClient(
  { provider, options }: SendingConfig,
): Promise<MessagingClient | Sender> {
  return CLIENTS.get(provider)!.create(options);
}

/** Builds an outbox. With nothing to send with, it only reads. */
export async function createOutbox(inbox: Inbox, sending?: SendingConfig): Promise<Outbox> {
  const { from, queue, requestsPerSecond, limits, optOutScope } = sending ?? {};
  return new Outbox(inbox, {
    client: sending && await createClient(sending),
    from,
    queue,
    requestsPerSecond,
    limits,
    optOutScope,
  });
}
