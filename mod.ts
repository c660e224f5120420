/**
 * Send text messages through the Messaging API, and receive their verified delivery events. It
 * needs only `fetch` and Web Crypto, so it runs in Deno, Node, Bun, browsers and Workers.
 *
 * @example
 * ```ts
 * import { MessagingClient } from "@messaging/sdk";
 *
 * const client = new MessagingClient({ apiKey: "there-is-no-key" });
 * await client.messages.send({
 *   from: "+12025550199",
 *   to: { name: "Ada", phone: "+12025550101" },
 *   content: "Your order has shipped.",
 * });
 * ```
 *
 * @module
 */

export { MessagingClient, type MessagingClientOptions } from "./src/client/messaging_client.ts";
export type { Contact, ContactDetails, Contacts } from "./src/client/contacts.ts";
export type { Message, Messages, SendParams, WaitOptions } from "./src/client/messages.ts";
export type { ListParams, Page, PagedList } from "./src/client/pages.ts";
export type { Attempt, ClientOptions, RequestOptions } from "./src/http/options.ts";

export {
  createSignature,
  type RawBody,
  type Secret,
  verifySignature,
} from "./src/webhooks/signature.ts";
export {
  createWebhookHandler,
  type WebhookHandler,
  type WebhookHandlerOptions,
} from "./src/webhooks/handler.ts";
export type {
  BaseEvent,
  DeliveryStatus,
  FailureCause,
  FailureFault,
  InboundEvent,
  Media,
  OtherEvent,
  Provider,
  StatusEvent,
  WebhookEvent,
} from "./src/model/events.ts";
export type { Refusal } from "./src/webhooks/refusal.ts";
export type { Refuse, WebhookRequest, WebhookSource } from "./src/webhooks/source.ts";

export {
  ApiError,
  AuthenticationError,
  BadRequestError,
  ConnectionError,
  MessagingError,
  type MessagingErrorOptions,
  NotFoundError,
  RateLimitError,
  type ReplyDetails,
  ServerError,
  TimeoutError,
  UnexpectedResponseError,
  ValidationError,
} from "./src/core/errors.ts";
