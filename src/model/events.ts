/**
 * How far a message has got: `unknown < queued < sent < failed < delivered < read`. The highest one
 * seen is the message's status, so the order in which events arrive cannot change it.
 */
export type DeliveryStatus = "unknown" | "queued" | "sent" | "failed" | "delivered" | "read";

/** Every status, from the lowest to the highest. */
export const DELIVERY_STATUSES: readonly DeliveryStatus[] = [
  "unknown",
  "queued",
  "sent",
  "failed",
  "delivered",
  "read",
];

/**
 * What a failure is down to:
 *
 * - `opted-out`: the recipient told the provider to stop.
 * - `invalid-number`: the number will never take a message.
 * - `recipient`: something else about this recipient, which may change.
 * - `account`: your credit, credentials or sender, so every message would fail.
 */
export type FailureCause = "opted-out" | "invalid-number" | "recipient" | "account";

/**
 * Whose fault a failure is. After a refusal that is the `sender`'s or the `account`'s, a message
 * stays pending, since it can go once that has been put right.
 */
export type FailureFault = "message" | "recipient" | "sender" | "account";

/** The service that an event came from. A source of your own may use any other name. */
export type Provider =
  | "messaging"
  | "sinch-sms"
  | "sinch-conversation"
  | "plivo"
  | "infobip"
  | "twilio"
  | "telnyx"
  | "vonage"
  | "sent"
  | "neeto"
  | "standard-webhooks"
  | (string & Record<never, never>);

/** The fields of every event. */
export interface BaseEvent {
  /** The service that sent it. */
  provider: Provider;
  /** Equal for redeliveries of one event, and different otherwise. Treat it as opaque. */
  key: string;
  /** When it happened by the provider's clock, in ISO 8601, if the provider says. */
  occurredAt?: string;
  /** The provider's own payload. Of a batch, it is the part that concerns this event. */
  raw: unknown;
  /**
   * `true` if its webhook never came, and `outbox.reconcile` found it. `raw` is then the provider's
   * record.
   */
  recovered?: boolean;
  /** Addresses that the provider names together as one person's, such as a number and a user id. */
  samePerson?: string[];
  /**
   * Set by Plivo's source: `false` when only a V2 signature came, which does not cover the fields.
   */
  bodyAuthenticated?: boolean;
}

/** News about a message that you sent. */
export interface StatusEvent extends BaseEvent {
  /** Tells this event from the other kinds. */
  kind: "status";
  /** The id that the send returned. */
  messageId: string;
  /** The status, in the same words for every provider. */
  status: DeliveryStatus;
  /** The status in the provider's words. */
  providerStatus: string;
  /** The message's sender. */
  from?: string;
  /** The message's recipient. */
  to?: string;
  /** Why it failed, in the provider's words or code. */
  failureReason?: string;
  /** What the failure is down to, if the provider's code tells. */
  failureCause?: FailureCause;
  /** The cause instead, if the message came from a toll-free number. Set where `from` is not told. */
  tollFreeCause?: FailureCause;
  /** Whose fault the failure is, if the provider's code tells. */
  fault?: FailureFault;
  /** The `reference` of the send, if the provider echoed it. */
  reference?: string;
}

/** A file attached to an inbound message. */
export interface Media {
  /** Where the provider keeps it. */
  url: string;
  /** Its MIME type, if the provider says. */
  contentType?: string;
}

/** A message that someone sent to you. */
export interface InboundEvent extends BaseEvent {
  /** Tells this event from the other kinds. */
  kind: "inbound";
  /** The provider's id for the message. */
  messageId: string;
  /**
   * Who wrote: usually an E.164 number, but it may be a short code, a WhatsApp user id, or another
   * network's id after its name, such as `telegram:1234567890`.
   */
  from: string;
  /** `true` when the provider gave `from` with what looks like no country code. */
  noCountryCode?: boolean;
  /** The network, in lower case, if it is not SMS or MMS: `"whatsapp"`, for example. */
  channel?: string;
  /** The address of yours that they wrote to. */
  to?: string;
  /** The text, if the message has any. */
  content?: string;
  /** The attachments, if the message has any. */
  media?: Media[];
  /** The place that was shared. Unless they also wrote something, `content` puts it in words. */
  location?: { latitude: number; longitude: number; label?: string };
  /** The provider's pool of senders that it came through, such as a Twilio Messaging Service. */
  service?: string;
  /** The `messageId` of the message that it quotes, or whose button was tapped, where that is told. */
  replyTo?: string;
  /** The subject of an MMS that has one. */
  subject?: string;
  /**
   * The button that was tapped: its label, which is also the `content`, and the value behind it.
   */
  button?: { text?: string; payload?: string };
  /** What it asks for, by its words or by the provider's reading of them. The inbox acts on it. */
  intent?: "opt-out" | "opt-in" | "help";
  /** The provider's own reading, where it gives one. */
  providerIntent?: "opt-out" | "opt-in" | "help";
  /** `true` when the provider has answered this keyword itself, or does so by default. */
  answered?: boolean;
}

/** An authentic payload that is neither a status nor an inbound message. Read `raw`. */
export interface OtherEvent extends BaseEvent {
  /** Tells this event from the other kinds. */
  kind: "other";
  /** The provider's name for it, or `"unknown"`. */
  type: string;
  /** Set when it says that someone opted out or in at the provider. The inbox acts on it. */
  consent?: { address: string; intent: "opt-out" | "opt-in" };
}

/** Something that a provider reported. Narrow it by `kind`. */
export type WebhookEvent = StatusEvent | InboundEvent | OtherEvent;
