// What a provider can be asked about the past. Each method makes about one request. The outbox does
// the paging, the pacing and the retrying, and decides what an answer proves.

import { MessagingError } from "../../core/errors.ts";
import { type Fields, fieldsOf } from "../../core/json.ts";
import type { RequestOptions } from "../../http/options.ts";
import type { Call, Transport } from "../../http/transport.ts";
import type { InboundEvent, Media, StatusEvent } from "../../model/events.ts";

/** One page of a provider's list. It may be empty and still have a next one. */
export interface LookUpPage<Item> {
  /** The items. */
  items: Item[];
  /** The `cursor` of the next page, if there is one. */
  next?: string;
}

/** Which page of a list to fetch. */
export interface LookUpRange {
  /** The list starts at this time, in ISO 8601. It may start earlier. */
  since: string;
  /** The `next` of the page before. */
  cursor?: string;
}

/** A request whose answer was lost. */
export interface LostRequest extends LookUpRange {
  /** The `reference` that it had. */
  reference: string;
  /** Its sender. */
  from: string;
  /** Its recipients. */
  to: readonly string[];
  /** Its channel, if it named one. */
  channel?: string;
  /** Whether it had files. */
  hasMedia?: boolean;
}

/** A provider's record of a message that it took. */
export interface SentRecord {
  /** The id that its status events carry. */
  messageId: string;
  /** The recipient. */
  to: string;
  /** The request's `reference`, if the provider kept it. That proves the send. */
  reference?: string;
  /** The text. With no reference, the proof needs this and `createdAt`. */
  content?: string;
  /** When the provider took it, in ISO 8601. */
  createdAt?: string;
}

/** What a provider says about a set-up. A field is absent if the provider cannot be asked. */
export interface AccountFacts {
  /** Whether the sender belongs to the account. */
  ownsSender?: boolean;
  /** Where it posts inbound messages. An empty list means nowhere. */
  inboundUrls?: string[];
  /** In place of `inboundUrls`, the numbers of a pool that leaves the URL to each of them. */
  poolNumbers?: string[];
  /** Whether it keeps inbound messages. If it does not, `listInbound` can never find one. */
  storesInbound?: boolean;
  /** The key with which its webhooks are verified, if it signs them with a private one. */
  publicKey?: string;
  /** What else is wrong with the sender's set-up, each in a sentence. */
  faults?: string[];
  /** Why a field is absent although the provider could tell, such as a key's restrictions. */
  unanswered?: string;
}

/** The questions that a provider can answer. None of them may consume or change anything. */
export interface LookUp {
  /** The most requests for lists that it allows in a stretch of time. */
  readonly listRate?: { count: number; windowMs: number };
  /**
   * How many ids `statuses` takes at once. With more than the default of 1, it counts as a list.
   */
  readonly maxIds?: number;
  /** The current statuses of these messages, as the events that their webhooks would have been. */
  statuses?(
    messages: ReadonlyArray<{ messageId: string; to: string; hasMedia?: boolean }>,
    options: RequestOptions,
  ): Promise<StatusEvent[]>;
  /** The statuses of all the account's messages. It is used when many messages await one. */
  listStatuses?(range: LookUpRange, options: RequestOptions): Promise<LookUpPage<StatusEvent>>;
  /** What was written to one sender of ours, as the events that the webhooks would have been. */
  listInbound?(
    range: LookUpRange & { to: string },
    options: RequestOptions,
  ): Promise<LookUpPage<InboundEvent>>;
  /**
   * The files of a listed message, if the list leaves them out. It is called only for a message that
   * was missed, and should make no request for one that has none.
   */
  mediaOf?(event: InboundEvent, options: RequestOptions): Promise<Media[]>;
  /**
   * Set this if the client ignores a message's `from`. `listInbound` is then asked about this one
   * sender.
   */
  readonly sender?: string;
  /** Set if `listInbound` may tell only who wrote. A person judges each that cannot be fetched. */
  readonly inboundLacksText?: boolean;
  /** The whole of such a message, if it is still kept. It is called only for one that was missed. */
  fetchInbound?(event: InboundEvent, options: RequestOptions): Promise<InboundEvent | undefined>;
  /** The records that may have come from a request. */
  listSends?(request: LostRequest, options: RequestOptions): Promise<LookUpPage<SentRecord>>;
  /** Tries the credentials, and tells what it can about a sender. */
  inspect?(from: string | undefined, options: RequestOptions): Promise<AccountFacts>;
}

/** Fetches JSON from a path of the provider's API. */
export type Get = (path: string, query: QueryFields, options: RequestOptions) => Promise<Fields>;

type QueryFields = Readonly<Record<string, string | number | boolean | undefined>>;

/**
 * Makes a {@link Get}. A reply may hold texts and secrets, so no error quotes one that was a
 * success.
 */
export function getterOn(
  transport: Pick<Transport, "request">,
  readError?: Call<Fields>["readError"],
): Get {
  return (path, query, options) => {
    const pairs = Object.entries(query).flatMap(([name, value]) =>
      value === undefined ? [] : [[name, `${value}`]]
    );
    const search = pairs.length ? `?${new URLSearchParams(pairs)}` : "";
    return transport.request({
      method: "GET",
      path: path + search,
      confidential: true,
      read: fieldsOf,
      readError,
    }, options);
  };
}

/** Gives `undefined` in place of a 404, since a provider may have deleted a record. */
export function unlessMissing<T>(request: Promise<T>): Promise<T | undefined> {
  return request.catch((error: unknown) => {
    if (fieldsOf(error).status !== 404) throw error;
    return undefined;
  });
}

/** A list in a reply. A reply without it is an error, or it would pass for "nothing was missed". */
export function recordsAt(reply: Fields, name: string): Fields[] {
  if (Array.isArray(reply[name])) return reply[name].map(fieldsOf);
  throw new MessagingError(`The provider's reply has no list of ${name}`);
}
