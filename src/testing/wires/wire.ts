import type { Fields } from "../../core/json.ts";
import { bareNumber } from "../../model/address.ts";
import type { Sender, SenderOptions } from "../../providers/shared/sender.ts";
import type { WebhookSource } from "../../webhooks/source.ts";

/**
 * What the network does with a message.
 *
 * - `delivered`: it is reported as sent, and then as delivered.
 * - `failed`, `invalid-number`, `opted-out`: it is accepted, and reported as failed for a passing
 *   reason, for good, or because the recipient told the provider to stop. Sinch and Infobip have no
 *   code that always proves the last, so there it reads as a recipient who is blocked.
 * - `refused`: the reply to the send turns the number down.
 * - `silent`: it is accepted, and never reported on.
 */
export type SimulatedOutcome =
  | "delivered"
  | "failed"
  | "invalid-number"
  | "opted-out"
  | "refused"
  | "silent";

/** A message that a simulated provider has accepted. */
export interface SimulatedMessage {
  /** The id that the provider gave it. */
  messageId: string;
  /** The sender, as the request named it. Sinch Conversation has the app's id here. */
  from: string;
  /** The recipient, with a `+`. */
  to: string;
  /** The text. A template has none. */
  content: string;
  /** The URLs of its files, if it has any. */
  mediaUrls?: string[];
  /** Its channel, if the request named one other than SMS. */
  channel?: string;
  /** The name of its template, if it has one. */
  template?: string;
  /** The reference, if the request had a field for one. */
  reference?: string;
  /** Where the request asked for its reports. */
  callbackUrl?: string;
}

/** The stages on which a provider reports. */
export type Stage = "sent" | Exclude<SimulatedOutcome, "refused" | "silent">;

/** The account that a simulator stands for. */
export interface Account {
  id: string;
  apiSecret: string;
}

/** A send, with its fields not checked yet. */
export interface UncheckedSend
  extends Partial<Record<Exclude<keyof SimulatedMessage, "to" | "messageId">, unknown>> {
  to: unknown[];
  /** Whether it turned reports off. */
  unreported?: boolean;
  /** The ids that it chose for its recipients, where it may. */
  ids?: unknown[];
}

/** A message of a send, and whether the reply refuses it. */
export type SendEntry = SimulatedMessage & { refused: boolean };

/** A message in either direction, as the provider's records have it. */
export interface LoggedMessage extends SimulatedMessage {
  at: Date;
  /** How far a sent message has got. */
  stage: Stage;
  /** Whether the receiver took the callback of an inbound message. */
  taken?: boolean;
}

/** What a simulator knows, for the look-ups. Each list has the oldest first. */
export interface Records {
  account: Account;
  sent: readonly LoggedMessage[];
  received: readonly LoggedMessage[];
  webhookUrl: string;
  /** The most items in a page, whatever a request asks for. */
  pageSize: number;
}

/** A request that is not a send. */
export interface LookUpRequest {
  path: string;
  query: Readonly<Record<string, string | undefined>>;
  body: Fields;
}

/** One page of a list, newest first. `next` is the place at which the following page starts. */
export function pageOf(
  messages: readonly LoggedMessage[],
  { since, start = 0, size }: { since?: string; start?: number; size: number },
): { page: LoggedMessage[]; next?: number; count: number } {
  const earliest = Date.parse(since ?? "") || 0;
  const all = messages.filter(({ at }) => +at >= earliest).reverse();
  return {
    page: all.slice(start, start + size),
    next: start + size < all.length ? start + size : undefined,
    count: all.length,
  };
}

/** Whether an address passes a request's filter, if it has one. */
export function matches(address: string, filter: string | undefined): boolean {
  return filter === undefined || bareNumber(address) === bareNumber(filter);
}

/**
 * One provider's wire format: how the simulator reads its requests, answers them, and writes its
 * callbacks.
 */
export interface WireFormat {
  accountId: string;
  client(account: Account, options: SenderOptions): Sender;
  /** `key` is the secret, or else what `publicKey` makes of it. */
  source(key: string): WebhookSource;
  /** For a provider that signs with a private key: the public half of the one that `sign` uses. */
  publicKey?(secret: string): Promise<string>;
  /** Whether bodies are forms and not JSON, for its API and for its callbacks. */
  forms?: { api?: boolean; callbacks?: boolean };

  /** The `Authorization` headers that it takes. */
  authorizations(account: Account): string[];
  /** Whether it also takes this header, for a client that makes its own tokens. */
  takesToken?(authorization: string): boolean;
  /** The path of a send. */
  path(account: Account): string;
  /** The path of a send with media, if that is another. */
  mediaPath?: string;
  /** Answers a request for an access token, which comes before the usual authorization. */
  signIn?(request: Request, account: Account): Response | undefined;
  /** Answers the other authorised requests that its client makes. */
  lookUp(request: LookUpRequest, records: Records): Response | undefined;
  read(body: Fields): UncheckedSend;
  /** Whether the recipients of a send share one id, and one refusal stops them all. */
  wholeBatches?: boolean;
  newId?(hex: string): string;
  accept(entries: SendEntry[], body: Fields): Response;
  error(status: number, text: string): Response;

  report(message: SimulatedMessage, stage: Stage, account: Account): Fields;
  inbound(message: LoggedMessage, account: Account): Fields;
  /** The headers that make a callback authentic. */
  sign(secret: string, url: string, body: string): Promise<Record<string, string>>;
}
