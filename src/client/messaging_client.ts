import type { ClientOptions } from "../http/options.ts";
import { Transport } from "../http/transport.ts";
import { requireToken } from "../core/validate.ts";
import { Contacts } from "./contacts.ts";
import { Messages } from "./messages.ts";

/** Options for {@link MessagingClient}. */
export interface MessagingClientOptions extends ClientOptions {
  /** The API key. The sample server's is `"there-is-no-key"`. */
  apiKey: string;
  /**
   * The API's address. A path in it is kept, with or without a final slash.
   * @default "http://localhost:3000"
   */
  baseUrl?: string;
}

/**
 * A client for the Messaging API.
 *
 * @example
 * ```ts
 * import { MessagingClient } from "@messaging/sdk";
 *
 * const client = new MessagingClient({ apiKey: "there-is-no-key" });
 * const ada = await client.contacts.create({ name: "Ada", phone: "+12025550101" });
 * const sent = await client.messages.send({ from: "+12025550199", to: ada, content: "Hi" });
 * const { status } = await client.messages.waitForDelivery(sent.id);
 * ```
 */
export class MessagingClient {
  /** Create, get, update, delete and list the people you write to. */
  declare readonly contacts: Contacts;
  /** Send, get and list messages, and wait for their delivery. */
  declare readonly messages: Messages;

  /**
   * Checks the options. It makes no request.
   *
   * @throws {ValidationError} If an option is missing or malformed.
   */
  constructor(options: MessagingClientOptions) {
    const apiKey = requireToken("apiKey", options?.apiKey);
    const transport = new Transport({
      baseUrl: "http://localhost:3000",
      headers: { authorization: `Bearer ${apiKey}` },
      secrets: [apiKey],
    }, options);
    this.contacts = new Contacts(transport);
    this.messages = new Messages(transport);
  }
}
