import { compact, type Fields, fieldsOf, textAt, textOf } from "../../core/json.ts";
import { checkField, requireText, requireToken } from "../../core/validate.ts";
import type { RequestOptions } from "../../http/options.ts";
import type { ErrorFacts } from "../../http/reply.ts";
import { Transport } from "../../http/transport.ts";
import { prefixedChannel, takesReplies, toAddress } from "../../model/address.ts";
import { itemsOf } from "../shared/events.ts";
import { getterOn, type LookUp } from "../shared/look_up.ts";
import { checkChannel, checkedContent, type SenderProfile } from "../shared/profile.ts";
import {
  callbackSecrets,
  optionalCallbackUrl,
  type OutboundMessage,
  requireRecipients,
  type Sender,
  type SenderOptions,
  type SendResult,
  withReference,
} from "../shared/sender.ts";
import { codeText } from "./events.ts";
import { telnyxLookUp } from "./look_up.ts";
import { TELNYX } from "./profile.ts";

/** Options for {@link TelnyxClient}. */
export interface TelnyxOptions extends SenderOptions {
  /** An API key of the account. */
  apiKey: string;
  /** The messaging profile for every send. A `from` that is a name needs one. */
  messagingProfileId?: string;
}

/**
 * A client for Telnyx's Messaging API.
 *
 * @example
 * ```ts no-run
 * import { TelnyxClient } from "@messaging/sdk/telnyx";
 *
 * const telnyx = new TelnyxClient({ apiKey: "KEY…" });
 * await telnyx.send({ from: "+12025550199", to: "+12025550101", content: "Hi" });
 * ```
 */
export class TelnyxClient implements Sender {
  /** The name that its events carry. */
  readonly provider = "telnyx";
  /** Its channels, limits and failure codes. */
  readonly profile: SenderProfile = {
    ...TELNYX,
    checkSender: (from) => void this.#profileFor(from),
  };
  /** The API takes one recipient at a time. */
  readonly maxRecipients: number = 1;
  /** Asks Telnyx about past messages. */
  readonly lookUp: LookUp;
  readonly #transport: Transport;
  readonly #callbackUrl: string | undefined;
  readonly #profileId: string | undefined;

  /**
   * Checks the options. It makes no request.
   *
   * @throws {ValidationError} If an option is missing or malformed.
   */
  constructor(options: TelnyxOptions) {
    const apiKey = requireToken("apiKey", options.apiKey);
    const { messagingProfileId } = options;
    if (messagingProfileId !== undefined) requireToken("messagingProfileId", messagingProfileId);
    this.#profileId = messagingProfileId;
    this.#callbackUrl = optionalCallbackUrl(options);
    // Telnyx writes its address with the version, which the paths here already have.
    const baseUrl = options.baseUrl?.replace(/\/v2\/?$/, "");
    this.#transport = new Transport({
      baseUrl: "https://api.telnyx.com",
      headers: { authorization: `Bearer ${apiKey}` },
      secrets: [apiKey],
    }, { ...options, baseUrl });
    this.lookUp = telnyxLookUp(getterOn(this.#transport));
  }

  /**
   * Sends a text of up to 10 segments, or up to 10 files, at most once. A `from` that is the id of
   * a messaging profile sends from that profile's number pool. Telnyx takes no `expiresAt`.
   *
   * @throws {MessagingError} With `outcomeUnknown: true` if it may have gone out anyway.
   */
  async send(message: OutboundMessage, options?: RequestOptions): Promise<SendResult> {
    const from = requireText("from", message.from ?? this.#profileId);
    checkChannel(TELNYX, prefixedChannel(from) ?? message.channel);
    const to = requireRecipients(message.to, 1)[0]!;
    const { content, mediaUrls } = checkedContent(TELNYX, { ...message, to });
    const profileId = this.#profileFor(from, message.service);
    const url = withReference(message.callbackUrl ?? this.#callbackUrl, message.reference);
    return await this.#transport.request({
      method: "POST",
      path: "/v2/messages",
      body: {
        to,
        from: from === profileId ? undefined : toAddress(from),
        messaging_profile_id: profileId,
        text: content || undefined,
        media_urls: mediaUrls,
        webhook_url: url,
      },
      secrets: callbackSecrets(url),
      read: (reply): SendResult => ({
        provider: "telnyx",
        accepted: [{ to, messageId: textAt(fieldsOf(reply).data, "id") }],
        refused: [],
      }),
      readError,
    }, options);
  }

  /** The messaging profile that a sender's messages go by. A number needs none. */
  #profileFor(from: string, service = this.#profileId): string | undefined {
    const profileId = TELNYX.isService?.(from) ? from : service;
    checkField(
      "from",
      profileId || takesReplies(from),
      "is not a number, and Telnyx sends from a name only with a messaging profile's id",
    );
    return profileId;
  }
}

/** An outbox looks for the code at `body.code`. */
function readError(body: Fields): ErrorFacts {
  const { code: given, title, detail, source } = fieldsOf(itemsOf(body.errors)[0]);
  const code = codeText(given);
  const isAboutSender = (code === "10002" || code === "10016") &&
    fieldsOf(source).pointer === "/from";
  return compact({
    body: code && { ...body, code: isAboutSender ? `${code}-from` : code },
    explanation: textOf(detail) ?? textOf(title),
    // These are failures inside Telnyx, and their HTTP status is not documented.
    outcomeUnknown: code === "10007" || code === "10008" || undefined,
  });
}
