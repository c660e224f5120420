import { fieldsOf, listAt } from "../../core/json.ts";
import { pathSegment, requireToken } from "../../core/validate.ts";
import type { RequestOptions } from "../../http/options.ts";
import { Transport } from "../../http/transport.ts";
import { echoedNumber } from "../../model/address.ts";
import { basicCredentials } from "../shared/credentials.ts";
import { itemsOf } from "../shared/events.ts";
import { getterOn, type LookUp } from "../shared/look_up.ts";
import type { SenderProfile } from "../shared/profile.ts";
import {
  optionalCallbackUrl,
  type OutboundMessage,
  secondsUntil,
  type Sender,
  type SenderOptions,
  type SendResult,
  withReference,
} from "../shared/sender.ts";
import { plivoLookUp } from "./look_up.ts";
import { MAX_RECIPIENTS, toPlivoMessage } from "./message.ts";
import { PLIVO } from "./profile.ts";

/** Options for {@link PlivoClient}. */
export interface PlivoOptions extends SenderOptions {
  /** The account's Auth ID. */
  authId: string;
  /** The account's Auth Token. */
  authToken: string;
}

/**
 * A client for Plivo's Messaging API.
 *
 * @example
 * ```ts no-run
 * import { PlivoClient } from "@messaging/sdk/plivo";
 *
 * const plivo = new PlivoClient({ authId: "your-auth-id", authToken: "token" });
 * const to = ["+12025550101", "+12025550102"];
 * const { accepted, refused } = await plivo.send({ from: "+12025550199", to, content: "Hi" });
 * ```
 */
export class PlivoClient implements Sender {
  /** The name that its events carry. */
  readonly provider = "plivo";
  /** Its channels, limits and failure codes. */
  readonly profile: SenderProfile = PLIVO;
  /** The most recipients in one send. */
  readonly maxRecipients: number = MAX_RECIPIENTS;
  /** Asks Plivo about past messages. */
  readonly lookUp: LookUp;
  readonly #transport: Transport;
  readonly #path: string;
  readonly #callbackUrl: string | undefined;

  /**
   * Checks the options. It makes no request.
   *
   * @throws {ValidationError} If an option is missing or malformed.
   */
  constructor(options: PlivoOptions) {
    const authToken = requireToken("authToken", options.authToken);
    const basic = basicCredentials(requireToken("authId", options.authId), authToken);
    this.#callbackUrl = optionalCallbackUrl(options);
    const account = `/v1/Account/${pathSegment("authId", options.authId)}`;
    this.#path = `${account}/Message/`;
    this.#transport = new Transport({
      baseUrl: "https://api.plivo.com",
      headers: { authorization: `Basic ${basic}` },
      secrets: [basic, authToken],
    }, options);
    this.lookUp = plivoLookUp(getterOn(this.#transport), account);
  }

  /**
   * Sends a text of up to 1,600 GSM-7 or 737 other characters and up to 10 files, at most once.
   * Numbers that Plivo finds invalid come back in `refused`.
   *
   * @throws {MessagingError} With `outcomeUnknown: true` if it may have gone out anyway.
   */
  async send(message: OutboundMessage, options?: RequestOptions): Promise<SendResult> {
    const callbackUrl = withReference(message.callbackUrl ?? this.#callbackUrl, message.reference);
    const { recipients, secrets, ...fields } = toPlivoMessage({ ...message, callbackUrl });
    return await this.#transport.request({
      method: "POST",
      path: this.#path,
      body: {
        ...fields,
        type: message.channel === "whatsapp" ? "whatsapp" : fields.media_urls && "mms",
        url: callbackUrl,
        method: callbackUrl && "POST",
        message_expiry: secondsUntil(message.expiresAt, 5, 10_799),
      },
      secrets,
      read: (reply) => readResult(reply, recipients),
    }, options);
  }
}

/**
 * The reply has an id for each valid recipient but does not name them, so they are paired in order.
 */
function readResult(reply: unknown, recipients: readonly string[]): SendResult {
  const invalid = new Set(itemsOf(fieldsOf(reply).invalid_number).map(echoedNumber));
  const valid = recipients.filter((to) => !invalid.has(to));
  const ids = valid.length
    ? listAt(reply, "message_uuid").filter((id) => typeof id === "string")
    : [];
  if (ids.length !== valid.length) {
    throw new TypeError(`it has ${ids.length} ids for ${valid.length} recipients`);
  }
  return {
    provider: "plivo",
    accepted: valid.map((to, index) => ({ to, messageId: ids[index]! })),
    refused: recipients.filter((to) => invalid.has(to)).map((to) => ({
      to,
      reason: "invalid number",
    })),
  };
}
