import { type Fields, fieldsOf, listAt, textAt } from "../../core/json.ts";
import { requireText, requireToken } from "../../core/validate.ts";
import type { RequestOptions } from "../../http/options.ts";
import type { ErrorFacts } from "../../http/reply.ts";
import { Transport } from "../../http/transport.ts";
import { bareNumber, echoedNumber } from "../../model/address.ts";
import { itemsOf, reasonOf } from "../shared/events.ts";
import { getterOn, type LookUp } from "../shared/look_up.ts";
import { checkChannel, checkedContent, type SenderProfile } from "../shared/profile.ts";
import {
  callbackSecrets,
  optionalCallbackUrl,
  type OutboundMessage,
  requireRecipients,
  secondsUntil,
  type Sender,
  type SenderOptions,
  type SendResult,
} from "../shared/sender.ts";
import { chosenId, infobipLookUp } from "./look_up.ts";
import { INFOBIP } from "./profile.ts";
import { readStatus } from "./status.ts";

const MAX_VALIDITY_SECONDS = 172_800;

/** Options for {@link InfobipClient}. */
export interface InfobipOptions extends SenderOptions {
  /** The API key. */
  apiKey: string;
  /**
   * Your account's own address, such as `"https://abc123.api.infobip.com"`. The scheme is optional.
   */
  baseUrl: string;
}

/**
 * A client for version 3 of Infobip's SMS API.
 *
 * @example
 * ```ts no-run
 * import { InfobipClient } from "@messaging/sdk/infobip";
 *
 * const infobip = new InfobipClient({ apiKey: "key", baseUrl: "https://abc123.api.infobip.com" });
 * const { refused } = await infobip.send({ from: "Acme", to: "+12025550101", content: "Hi" });
 * ```
 */
export class InfobipClient implements Sender {
  /** The name that its events carry. */
  readonly provider = "infobip";
  /** Its channels, limits and failure codes. */
  readonly profile: SenderProfile = INFOBIP;
  /**
   * How many recipients a broadcast puts in one send. Infobip states no limit, so `send` has none.
   */
  readonly maxRecipients: number = 1_000;
  /** Asks Infobip about past messages. The key needs the scope `sms:logs:read`. */
  readonly lookUp: LookUp;
  readonly #transport: Transport;
  readonly #callbackUrl: string | undefined;

  /**
   * Checks the options. It makes no request.
   *
   * @throws {ValidationError} If an option is missing or malformed.
   */
  constructor(options: InfobipOptions) {
    const apiKey = requireToken("apiKey", options.apiKey);
    // Infobip's portal shows the address without a scheme.
    const address = requireText("baseUrl", options.baseUrl);
    const baseUrl = address.includes("://") ? address : `https://${address}`;
    this.#callbackUrl = optionalCallbackUrl(options);
    this.#transport = new Transport(
      { baseUrl, headers: { authorization: `App ${apiKey}` }, secrets: [apiKey] },
      { ...options, baseUrl },
    );
    this.lookUp = infobipLookUp(getterOn(this.#transport, readError));
  }

  /**
   * Sends a text of up to 25 segments and 4,000 bytes, at most once. With media it goes as MMS.
   * Recipients that Infobip rejects come back in `refused`.
   *
   * @throws {MessagingError} With `outcomeUnknown: true` if it may have gone out anyway.
   */
  async send(message: OutboundMessage, options?: RequestOptions): Promise<SendResult> {
    const { from, to, reference, expiresAt, callbackUrl = this.#callbackUrl } = message;
    const recipients = requireRecipients(to);
    checkChannel(INFOBIP, message.channel);
    const { content: text, mediaUrls } = checkedContent(INFOBIP, { ...message, to: undefined });
    const messageSegments = mediaUrls && [
      ...text ? [{ type: "TEXT", text }] : [],
      ...mediaUrls.map((contentUrl) => ({ type: "LINK", contentUrl })),
    ];
    const seconds = secondsUntil(expiresAt, 60, MAX_VALIDITY_SECONDS);
    const destinations = await Promise.all(recipients.map(async (number) => ({
      // Every example of Infobip's leaves the "+" out.
      to: bareNumber(number),
      messageId: reference && message.referenceIsUnique
        ? await chosenId(reference, number)
        : undefined,
    })));
    return await this.#transport.request({
      method: "POST",
      path: mediaUrls ? "/mms/2/messages" : "/sms/3/messages",
      body: {
        messages: [{
          sender: requireText("from", from),
          destinations,
          content: mediaUrls ? { messageSegments } : { text },
          options: seconds &&
            { validityPeriod: { amount: Math.ceil(seconds / 60), timeUnit: "MINUTES" } },
          // With no URL here, the reports go to the account's subscription.
          webhooks: (callbackUrl || reference) && {
            ...callbackUrl && { delivery: { url: callbackUrl }, contentType: "application/json" },
            callbackData: reference,
          },
        }],
      },
      secrets: callbackSecrets(callbackUrl),
      read: (reply) => readResult(reply, recipients),
      readError,
    }, options);
  }
}

/** The description is general, and the violations name the field. */
function readError({ violations }: Fields): ErrorFacts {
  return { explanation: itemsOf(violations).length ? JSON.stringify(violations) : undefined };
}

function readResult(reply: unknown, recipients: readonly string[]): SendResult {
  const entries = listAt(reply, "messages").map(fieldsOf);
  const byNumber = new Map(entries.map((entry) => [echoedNumber(entry.destination), entry]));
  // Infobip may rewrite a number. Those entries go, in order, to the recipients that have none.
  const asked = new Set(recipients);
  const rewritten = entries.filter((entry) => !asked.has(echoedNumber(entry.destination)));
  const result: SendResult = { provider: "infobip", accepted: [], refused: [] };
  for (const to of recipients) {
    const entry = byNumber.get(to) ?? rewritten.shift();
    if (!entry) throw new TypeError("a recipient is missing from it");
    const report = readStatus(entry.status);
    if (report?.status === "failed") {
      const { name, description } = fieldsOf(entry.status);
      result.refused.push({ to, reason: reasonOf(name, description) ?? report.group });
    } else {
      result.accepted.push({ to, messageId: textAt(entry, "messageId") });
    }
  }
  return result;
}
