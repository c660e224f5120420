import { fieldsOf, textAt } from "../../core/json.ts";
import { check, checkField, pathSegment, requireText, requireToken } from "../../core/validate.ts";
import type { RequestOptions } from "../../http/options.ts";
import { Transport } from "../../http/transport.ts";
import { impliedChannel, prefixedChannel, withChannel } from "../../model/address.ts";
import { basicCredentials } from "../shared/credentials.ts";
import { reasonOf } from "../shared/events.ts";
import { getterOn, type LookUp } from "../shared/look_up.ts";
import { checkChannel, checkedContent, type SenderProfile } from "../shared/profile.ts";
import {
  callbackSecrets,
  optionalCallbackUrl,
  type OutboundMessage,
  type OutboundTemplate,
  requireRecipient,
  secondsUntil,
  type Sender,
  type SenderOptions,
  type SendResult,
  withReference,
} from "../shared/sender.ts";
import { checkedTemplate } from "../shared/template.ts";
import { twilioLookUp } from "./look_up.ts";
import { TWILIO } from "./profile.ts";

/** Unless the URL asks, Twilio does not repeat a callback that got a 503 or no reply in time. */
const ASK_FOR_RETRIES = "rc=5&rp=ct,rt,5xx";

/** Options for {@link TwilioClient}: `authToken`, or else `keyId` and `keySecret`. */
export interface TwilioOptions extends SenderOptions {
  /** The account's SID, which starts with `AC`. */
  accountSid: string;
  /** The account's Auth Token. */
  authToken?: string;
  /** An API key's SID, which starts with `SK`. The key is then used in place of the Auth Token. */
  keyId?: string;
  /** That key's secret. */
  keySecret?: string;
  /** A Messaging Service for every send. A `from` that is a service's SID replaces it. */
  messagingServiceSid?: string;
  /** A region such as `"ie1"`, which has credentials of its own. It needs `edge`. */
  region?: string;
  /** An edge such as `"dublin"`. */
  edge?: string;
}

/**
 * A message for one recipient. `from` may be a Messaging Service's SID, and `whatsapp:` before
 * either address sends it by WhatsApp.
 */
export interface TwilioMessage extends OutboundMessage {
  /** The URLs of up to 10 files to attach, or of one on WhatsApp. */
  mediaUrls?: readonly string[];
}

/**
 * A client for Twilio's Programmable Messaging.
 *
 * @example
 * ```ts no-run
 * import { TwilioClient } from "@messaging/sdk/twilio";
 *
 * const twilio = new TwilioClient({ accountSid: "AC…", authToken: "token" });
 * await twilio.send({ from: "+12025550199", to: "+12025550101", content: "Hi" });
 * ```
 */
export class TwilioClient implements Sender {
  /** The name that its events carry. */
  readonly provider = "twilio";
  /** Its channels, limits and failure codes. */
  readonly profile: SenderProfile = TWILIO;
  /** The API takes one recipient at a time. */
  readonly maxRecipients: number = 1;
  /** Asks Twilio about past messages. */
  readonly lookUp: LookUp;
  readonly #transport: Transport;
  readonly #path: string;
  readonly #callbackUrl: string | undefined;
  readonly #service: string | undefined;

  /**
   * Checks the options. It makes no request.
   *
   * @throws {ValidationError} If an option is missing or malformed.
   */
  constructor(options: TwilioOptions) {
    const { accountSid, keyId, keySecret, region, edge } = options;
    checkField(
      "accountSid",
      /^AC/.test(requireToken("accountSid", accountSid)),
      "must start with AC. A SID that starts with SK is the id of an API key",
    );
    const [user, password] = keyId === undefined && keySecret === undefined
      ? [accountSid, requireToken("authToken", options.authToken)]
      : [requireToken("keyId", keyId), requireToken("keySecret", keySecret)];
    checkField("region", /^[a-z\d-]*$/.test(region ?? ""), "must be a name such as ie1");
    checkField("edge", /^[a-z\d-]*$/.test(edge ?? ""), "must be a name such as dublin");
    checkField(
      "region",
      edge || !region || region === "us1",
      "needs an edge too, such as dublin for ie1",
    );
    const basic = basicCredentials(user, password);
    this.#callbackUrl = optionalCallbackUrl(options);
    this.#service = options.messagingServiceSid;
    const account = `/2010-04-01/Accounts/${pathSegment("accountSid", accountSid)}`;
    this.#path = `${account}/Messages.json`;
    const originOf = (product: string): string =>
      `https://${product}.${edge ? `${edge}.${region ?? "us1"}.` : ""}twilio.com`;
    // A `baseUrl` among the options replaces each of the hosts.
    const transportTo = (product: string): Transport =>
      new Transport({
        baseUrl: originOf(product),
        headers: { authorization: `Basic ${basic}` },
        secrets: [basic, password],
      }, options);
    this.#transport = transportTo("api");
    this.lookUp = twilioLookUp(
      getterOn(this.#transport),
      account,
      originOf("api"),
      getterOn(transportTo("messaging")),
    );
  }

  /**
   * Sends a text of up to 1,600 characters and up to 10 files, at most once.
   *
   * @throws {MessagingError} With `outcomeUnknown: true` if it may have gone out anyway.
   */
  async send(message: TwilioMessage, options?: RequestOptions): Promise<SendResult> {
    const channel = channelOf(message);
    const { content, mediaUrls } = checkedContent(TWILIO, { ...message, to: undefined, channel });
    return await this.#send(message, { Body: content || undefined, MediaUrl: mediaUrls }, options);
  }

  /**
   * Sends an approved template, at most once. `template` is its Content SID, which starts with `HX`
   * and fixes its language.
   *
   * @throws {MessagingError} With `outcomeUnknown: true` if it may have gone out anyway.
   */
  async sendTemplate(
    message: Omit<OutboundTemplate, "language">,
    options?: RequestOptions,
  ): Promise<SendResult> {
    check(!message.mediaUrls?.length, "A template cannot have mediaUrls");
    const name = requireText("template", message.template);
    const { parameters } = checkedTemplate(TWILIO, { ...message, name });
    const ContentVariables = parameters && JSON.stringify(parameters);
    return await this.#send(message, { ContentSid: name, ContentVariables }, options);
  }

  async #send(
    message: Omit<OutboundMessage, "content">,
    body: Record<string, string | readonly string[] | undefined>,
    options: RequestOptions | undefined,
  ): Promise<SendResult> {
    const from = requireText("from", message.from ?? this.#service);
    const [typed = ""] = [message.to].flat();
    const channel = channelOf(message);
    checkChannel(TWILIO, channel);
    // An id on Messenger keeps its prefix everywhere, so that it is never taken for a phone number.
    const to = channel === "messenger" ? requireText("to", typed) : requireRecipient(message.to);
    const isService = TWILIO.isService!(from);
    const url = withReference(message.callbackUrl ?? this.#callbackUrl, message.reference);
    const fields = {
      To: withChannel(to, channel),
      From: isService ? undefined : withChannel(from, channel),
      MessagingServiceSid: isService ? from : message.service ?? this.#service,
      StatusCallback: !url || url.includes("#") ? url : `${url}#${ASK_FOR_RETRIES}`,
      ValidityPeriod: secondsUntil(message.expiresAt, 1, 36_000)?.toString(),
      ...body,
    };
    const pairs = Object.entries(fields)
      .flatMap(([name, values]) => [values ?? []].flat().map((value) => [name, value]));
    return await this.#transport.request({
      method: "POST",
      path: this.#path,
      headers: { "content-type": "application/x-www-form-urlencoded" },
      body: new URLSearchParams(pairs).toString(),
      secrets: callbackSecrets(url),
      read(reply): SendResult {
        const { status, error_code, error_message } = fieldsOf(reply);
        const reason = reasonOf(error_code, error_message) ?? "failed";
        return status === "failed"
          ? { provider: "twilio", accepted: [], refused: [{ to, reason }] }
          : {
            provider: "twilio",
            accepted: [{ to, messageId: textAt(reply, "sid") }],
            refused: [],
          };
      },
    }, options);
  }
}

/** The channel that a message's addresses imply, or else the one that it names. */
function channelOf({ to, from, channel }: Omit<OutboundMessage, "content">): string {
  return impliedChannel(`${[to].flat()[0]}`) ?? prefixedChannel(`${from}`) ?? channel ?? "sms";
}
