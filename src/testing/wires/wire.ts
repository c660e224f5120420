import type { Fields } from "../../core/json.ts";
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
export interface Send
  extends Partial<Record<Exclude<keyof SimulatedMessage, "to" | "messageId">, unknown>> {
  to: unknown[];
  /** Whether it turned reports off. */
  unreported?: boolean;
}

/** A message of a send, and whether the reply refuses it. */
export type Entry = SimulatedMessage & { refused: boolean };

/** All that the simulator needs to know of one provider. */
export interface Wire {
  accountId: string;
  client(account: Account, options: SenderOptions): Sender;
  source(secret: string): WebhookSource;
  /** Whether bodies are forms and not JSON, for its API and for its callbacks. */
  forms?: { api?: boolean; callbacks?: boolean };

  /** The `Authorization` headers that it takes. */
  authorizations(account: Account): string[];
  /** The path of a send. */
  path(account: Account): string;
  /** The path of a send with media, if that is another. */
  mediaPath?: string;
  /** Answers what is neither a send nor authorised in the usual way. */
  signIn?(request: Request, account: Account): Response | undefined;
  /** Answers the other authorised requests that its client makes. */
  lookUp?(
    path: string,
    body: Fields,
    reports: (messageId: string) => Fields[],
  ): Response | undefined;
  read(body: Fields): Send;
  /** Whether the recipients of a send share one id, and one refusal stops them all. */
  wholeBatches?: boolean;
  newId?(hex: string): string;
  accept(entries: Entry[], body: Fields): Response;
  error(status: number, text: string): Response;

  report(message: SimulatedMessage, stage: Stage, account: Account): Fields;
  inbound(
    message: Pick<SimulatedMessage, "messageId" | "from" | "to" | "content">,
    account: Account,
  ): Fields;
  /** The headers that make a callback authentic. */
  sign(secret: string, url: string, body: string): Promise<Record<string, string>>;
}

/** A number as most providers write it. */
export function bare(address: string): string {
  return address.replace(/^\+/, "");
}

/** A JSON reply. */
export function json(status: number, body: object): Response {
  return Response.json(body, { status });
}
