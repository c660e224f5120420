import type { WebhookEvent } from "@messaging/sdk";
import type { InboxOptions } from "@messaging/sdk/inbox";
import type { DatabaseOptions } from "../../app/database.ts";
import type { LogFormat } from "../../app/log.ts";
import type { SendingConfig } from "../../app/outbox.ts";
import type { ParentSpan } from "../../app/tracing.ts";

/** What the handler's process needs. It holds secrets, so it never goes on the command line. */
export interface HandlerSetup extends Pick<InboxOptions, "keywords"> {
  handlerPath: string;
  database: DatabaseOptions;
  sending?: SendingConfig;
  logFormat?: LogFormat;
}

/** What the server asks of the handler's process. */
export type HandlerCommand =
  | { setup: HandlerSetup }
  | { event: WebhookEvent; attempt: number; parent?: ParentSpan }
  | { abort: number; reason: string };

/** The answer to the order with the same `id`. */
export interface HandlerResult {
  id: number;
  failure?: { message: string; stack?: string; permanent: boolean };
}
