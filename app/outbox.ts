import type { MessagingClient, MessagingClientOptions } from "@messaging/sdk";
import type { Inbox } from "@messaging/sdk/inbox";
import type { InfobipOptions } from "@messaging/sdk/infobip";
import { Outbox, type Sender } from "@messaging/sdk/outbox";
import type { PlivoOptions } from "@messaging/sdk/plivo";
import type { SinchConversationOptions, SinchSmsOptions } from "@messaging/sdk/sinch";
import type { TwilioOptions } from "@messaging/sdk/twilio";

/** The options of each provider's client. */
export interface ClientOptions {
  messaging: MessagingClientOptions;
  "sinch-sms": SinchSmsOptions;
  "sinch-conversation": SinchConversationOptions;
  plivo: PlivoOptions;
  infobip: InfobipOptions;
  twilio: TwilioOptions;
}

/** A provider that can send. */
export type SendProvider = keyof ClientOptions;

/** What to send with. It is plain data, so it can cross threads. */
export interface Sending<P extends SendProvider = SendProvider> {
  provider: P;
  options: ClientOptions[P];
  from?: string;
  queue?: string;
  requestsPerSecond?: number;
}

type Client = MessagingClient | Sender;

/** Only the provider in use is loaded. */
const CLIENTS: { [P in SendProvider]: () => Promise<new (options: ClientOptions[P]) => Client> } = {
  messaging: async () => (await import("@messaging/sdk")).MessagingClient,
  "sinch-sms": async () => (await import("@messaging/sdk/sinch")).SinchSmsClient,
  "sinch-conversation": async () => (await import("@messaging/sdk/sinch")).SinchConversationClient,
  plivo: async () => (await import("@messaging/sdk/plivo")).PlivoClient,
  infobip: async () => (await import("@messaging/sdk/infobip")).InfobipClient,
  twilio: async () => (await import("@messaging/sdk/twilio")).TwilioClient,
};

/** Builds a provider's client. */
export async function createClient<P extends SendProvider>(sending: Sending<P>): Promise<Client> {
  return new (await CLIENTS[sending.provider]())(sending.options);
}

/** Builds an outbox. With nothing to send with, it only reads. */
export async function createOutbox(inbox: Inbox, sending?: Sending): Promise<Outbox> {
  const { from, queue, requestsPerSecond } = sending ?? {};
  return new Outbox(inbox, {
    client: sending && await createClient(sending),
    from,
    queue,
    requestsPerSecond,
  });
}
