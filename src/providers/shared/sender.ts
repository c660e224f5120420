import { checkField, requireText, requireUrl } from "../../core/validate.ts";
import type { ClientOptions, RequestOptions } from "../../http/options.ts";
import { isUserId, requireNumber, withoutChannel } from "../../model/address.ts";
import type { Provider } from "../../model/events.ts";
import type { LookUp } from "./look_up.ts";
import type { SenderProfile } from "./profile.ts";

/** The options that every provider's client shares. */
export interface SenderOptions extends ClientOptions {
  /** Where the provider posts the status of each message, unless a send names another URL. */
  callbackUrl?: string;
}

/** A text to send, in the same form for every provider. */
export interface OutboundMessage {
  /** The sender: one of your numbers, a short code or a name. */
  from: string;
  /** One or more numbers with their country code, such as `"+12025550101"`. Repeats are dropped. */
  to: string | readonly string[];
  /** The text. It may be empty if there is media. */
  content: string;
  /**
   * The URLs of files to attach, which the provider fetches. A client that cannot do so refuses.
   */
  mediaUrls?: readonly string[];
  /** Where the provider posts this message's status, in place of the client's `callbackUrl`. */
  callbackUrl?: string;
  /**
   * A label that comes back as `reference` on the status events, where the provider allows. Plivo
   * and Twilio carry it in the callback URL, so they need one. It does not prevent duplicates.
   */
  reference?: string;
  /**
   * The outbox sets this for a sender that has `lookUp`: no other request has the same `reference`.
   * @internal
   */
  referenceIsUnique?: boolean;
  /** When the provider should give up, in ISO 8601, as nearly as its limits allow. */
  expiresAt?: string;
  /** `"sms"`, `"whatsapp"`, or the `channel` of the message that this answers. */
  channel?: string;
  /** The provider's pool that `from` belongs to, such as a Twilio Messaging Service. */
  service?: string;
}

/** An approved WhatsApp template to send. */
export interface OutboundTemplate extends Omit<OutboundMessage, "content"> {
  /** Its name, or at Twilio its Content SID. */
  template: string;
  /** Its language, such as `"en_US"`. */
  language: string;
  /** Its values, under the provider's keys. */
  parameters?: Record<string, string>;
}

/** What became of each recipient. Accepted means queued: a status event tells how it ended. */
export interface SendResult {
  /** The name that the later events carry. */
  provider: Provider;
  /** `to` and `messageId` match those of the later status events. */
  accepted: Array<{ to: string; messageId: string }>;
  /** Recipients that the provider turned down inside a successful reply. They get nothing. */
  refused: Array<{ to: string; reason: string }>;
}

/** What every provider's client can do. */
export interface Sender {
  /** The name that its events carry. */
  readonly provider: Provider;
  /** How many recipients to put in one send. */
  readonly maxRecipients: number;
  /**
   * What it can send, and what its failure codes mean. Without one it takes no media and, if it has
   * the name of one of the SDK's providers, it has that provider's limits and codes.
   */
  readonly profile?: SenderProfile;
  /** What `outbox.reconcile` and `messaging doctor` can ask the provider. */
  readonly lookUp?: LookUp;
  /**
   * Sends a message, at most once.
   *
   * @throws {MessagingError} With `outcomeUnknown: true` if it may have gone out anyway.
   */
  send(message: OutboundMessage, options?: RequestOptions): Promise<SendResult>;
  /** Sends a WhatsApp template in the same way, if the provider can. */
  sendTemplate?(message: OutboundTemplate, options?: RequestOptions): Promise<SendResult>;
  /**
   * Does anything slow that a send needs first, such as fetching a token. The outbox calls it
   * shortly before a claim, so that no wait comes between its look at the opt-outs and the request.
   */
  prepare?(options?: RequestOptions): Promise<void>;
}

/** The distinct recipients of a message, in E.164 form. */
export function requireRecipients(to: OutboundMessage["to"], max = Infinity): string[] {
  const numbers = !Array.isArray(to)
    ? [requireNumber("to", to)]
    : [...new Set(to.map((number, index) => requireNumber(`to[${index}]`, number)))];
  checkField("to", numbers.length, "must have at least one recipient");
  checkField(
    "to",
    numbers.length <= max,
    `has ${numbers.length} recipients, but the limit is ${max}`,
  );
  return numbers;
}

/** The one recipient of a message: a number in E.164 form, or a WhatsApp user's id. */
export function requireRecipient(to: OutboundMessage["to"]): string {
  const [typed, ...others] = [to].flat();
  checkField("to", !others.length, "must be one recipient");
  const address = withoutChannel(requireText("to", typed));
  return isUserId(address) ? address : requireNumber("to", address);
}

/** Returns a client's `callbackUrl` if it is absent or a URL. */
export function optionalCallbackUrl({ callbackUrl }: SenderOptions): string | undefined {
  if (callbackUrl !== undefined) requireUrl("callbackUrl", callbackUrl);
  return callbackUrl;
}

/** Checks a callback URL, and lists what in it must stay out of errors. */
export function callbackSecrets(callbackUrl: string | undefined): string[] {
  if (callbackUrl === undefined) return [];
  const { password, search, searchParams } = requireUrl("callbackUrl", callbackUrl);
  return [password, new URLSearchParams(`=${password}`).get("")!, search, ...searchParams.values()];
}

/**
 * A callback URL that brings `reference` back in its query, for providers that echo nothing else.
 */
export function withReference(
  url: string | undefined,
  reference: string | undefined,
): string | undefined {
  if (!url || !reference) return url;
  // The rest stays as it was written, since it is signed that way.
  const [, start = "", fragment] = /^([^#]*)(.*)$/s.exec(url)!;
  const separator = start.includes("?") ? "&" : "?";
  return `${start}${separator}reference=${encodeURIComponent(reference)}${fragment}`;
}

/** The whole seconds until `expiresAt`, brought within a provider's limits. */
export function secondsUntil(
  expiresAt: string | undefined,
  min: number,
  max: number,
): number | undefined {
  if (expiresAt === undefined) return undefined;
  const seconds = Math.ceil((Date.parse(expiresAt) - Date.now()) / 1000);
  checkField("expiresAt", !Number.isNaN(seconds), "must be a time in ISO 8601");
  return Math.min(max, Math.max(min, seconds));
}
