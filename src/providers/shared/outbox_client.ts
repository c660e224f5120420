import type { RequestOptions } from "../../http/options.ts";
import type { Provider } from "../../model/events.ts";
import type { MessageRecord } from "../../model/message.ts";
import type { LookUp } from "./look_up.ts";
import type { SenderProfile } from "./profile.ts";
import type { SendResult } from "./sender.ts";

/** One request for messages that say the same. */
export interface SendRequest {
  messages: readonly MessageRecord[];
  from: string;
  reference: string;
}

/** What the outbox needs of a client, whether it is a `Sender` or a `MessagingClient`. */
export interface OutboxClient {
  readonly provider: Provider;
  readonly maxRecipients: number;
  readonly profile: SenderProfile;
  readonly takesTemplates: boolean;
  readonly lookUp?: LookUp;
  /** Whether `prepare` has anything to do. `bulk` is for the messages of a broadcast. */
  mustPrepare(bulk: boolean): boolean;
  /** Does the slow work that must precede a request. It has no effect on any recipient. */
  prepare(bulk: boolean, signal?: AbortSignal): Promise<void> | undefined;
  send(request: SendRequest, options: RequestOptions): Promise<SendResult>;
}
