/**
 * A durable inbox for webhook events, on a store from `@messaging/sdk/sqlite`,
 * `@messaging/sdk/postgres` or `@messaging/sdk/durable-object`.
 *
 * @module
 */

export { Inbox, type InboxOptions } from "./inbox.ts";
export {
  type EventHandler,
  type HandlerFailure,
  type InboxWorker,
  PermanentError,
  type RunContext,
  type WorkOptions,
} from "./work_options.ts";
export type { DeadGroup, EventState, InboxStats, StoredEvent } from "../store/inbox/events.ts";
export type { OptOut, OptOutChange } from "../store/opt_outs.ts";
export type { DoubtfulReply } from "../model/consent.ts";
export type { KeywordOptions } from "../sms/keywords.ts";
export type { DrainOptions, DrainResult } from "./drain.ts";
export type { OptOuts } from "./opt_outs.ts";
export type { InboundFilter } from "../store/inbox/last_inbound.ts";
export type { MessageStatus, StatusReport } from "../store/inbox/statuses.ts";
export type { Tracer } from "./tracing.ts";
export type { Forgotten } from "./forget.ts";
export { InboxError, type InboxStore, type OpenOptions } from "../store/store.ts";
