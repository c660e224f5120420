import { compact, type Fields, textAt, textOf } from "../../core/json.ts";
import {
  check,
  checkField,
  requireAtMost,
  requireText,
  requireToken,
} from "../../core/validate.ts";
import type { RequestOptions } from "../../http/options.ts";
import type { ErrorFacts } from "../../http/reply.ts";
import { Transport } from "../../http/transport.ts";
import { bareNumber, prefixedChannel } from "../../model/address.ts";
import { basicCredentials } from "../shared/credentials.ts";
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
import { Application } from "./application.ts";
import { problemCode } from "./events.ts";
import { vonageInspector } from "./inspect.ts";
import { vonageReports } from "./look_up.ts";
import { kindOfFile, VONAGE } from "./profile.ts";

/**
 * Options for {@link VonageClient}: `applicationId` and `privateKey`, or `apiKey` and `apiSecret`.
 * With both pairs, the application sends and the key looks things up.
 */
export interface VonageOptions extends SenderOptions {
  /** The id of the application that the sender is linked to. */
  applicationId?: string;
  /** The text of that application's `private.key`. */
  privateKey?: string;
  /** The account's API key. */
  apiKey?: string;
  /** That key's secret. */
  apiSecret?: string;
  /**
   * Lets reconciling use the Reports API, for which Vonage charges. Without it, a STOP whose webhook
   * is lost is never found. It needs `apiKey` and `apiSecret`.
   * @default false
   */
  paidLookUps?: boolean;
}

/**
 * A client for Vonage's Messages API.
 *
 * @example
 * ```ts no-run
 * import { VonageClient } from "@messaging/sdk/vonage";
 *
 * const vonage = new VonageClient({ apiKey: "key", apiSecret: "secret" });
 * await vonage.send({ from: "+12025550199", to: "+12025550101", content: "Hi" });
 * ```
 */
export class VonageClient implements Sender {
  /** The name that its events carry. */
  readonly provider = "vonage";
  /** Its channels, limits and failure codes. */
  readonly profile: SenderProfile = VONAGE;
  /** The API takes one recipient at a time. */
  readonly maxRecipients: number = 1;
  /** With an API key it asks about the set-up, and with `paidLookUps` about past messages too. */
  readonly lookUp?: LookUp;
  readonly #transport: Transport;
  readonly #application: Application | undefined;
  readonly #callbackUrl: string | undefined;

  /**
   * Checks the options. It makes no request.
   *
   * @throws {ValidationError} If an option is missing or malformed.
   */
  constructor(options: VonageOptions) {
    const { applicationId, privateKey, apiKey, apiSecret, paidLookUps = false } = options;
    const hasKey = (apiKey ?? apiSecret) !== undefined;
    const hasApplication = (applicationId ?? privateKey) !== undefined;
    check(hasKey || hasApplication, "Give applicationId and privateKey, or apiKey and apiSecret");
    checkField("paidLookUps", typeof paidLookUps === "boolean", "must be true or false");
    checkField("paidLookUps", hasKey || !paidLookUps, "needs the account's API key and secret");
    this.#application = hasApplication ? new Application(applicationId, privateKey) : undefined;
    this.#callbackUrl = optionalCallbackUrl(options);
    const basic = hasKey &&
      basicCredentials(requireToken("apiKey", apiKey), requireToken("apiSecret", apiSecret));
    // A `baseUrl` among the options replaces each of the hosts.
    const transportTo = (host: string): Transport =>
      new Transport({
        baseUrl: `https://${host}.nexmo.com`,
        headers: basic ? { authorization: `Basic ${basic}` } : {},
        secrets: basic ? [basic, apiSecret!] : [],
      }, options);
    this.#transport = transportTo("api");
    if (!hasKey) return;
    const get = getterOn(this.#transport);
    this.lookUp = {
      ...paidLookUps && vonageReports(get, apiKey!),
      inspect: vonageInspector(get, getterOn(transportTo("rest")), applicationId),
    };
  }

  /**
   * Imports the private key, so that a bad one holds an outbox's messages and fails none of them.
   *
   * @throws {ValidationError} If it is not an RSA key.
   */
  async prepare(): Promise<void> {
    await this.#application?.key();
  }

  /**
   * Sends a text of up to 1,000 characters, at most once. With files it is an MMS, and the ending of
   * each URL's path must show the kind of file.
   *
   * @throws {MessagingError} With `outcomeUnknown: true` if it may have gone out anyway.
   */
  async send(message: OutboundMessage, options?: RequestOptions): Promise<SendResult> {
    const from = requireText("from", message.from);
    checkChannel(VONAGE, prefixedChannel(from) ?? message.channel);
    const to = requireRecipients(message.to, 1)[0]!;
    const { content, mediaUrls } = checkedContent(VONAGE, { ...message, to });
    const { reference, expiresAt, callbackUrl = this.#callbackUrl } = message;
    const secrets = callbackSecrets(callbackUrl);
    const body = {
      ...mediaUrls ? mms(content, mediaUrls, expiresAt) : sms(content, expiresAt),
      to: bareNumber(to),
      from: from.replace(/^\+/, ""),
      client_ref: reference ? requireAtMost("reference", reference, 100) : undefined,
      webhook_url: callbackUrl,
      webhook_version: "v1",
    };
    const token = await this.#application?.token();
    return await this.#transport.request({
      method: "POST",
      path: "/v1/messages",
      headers: token ? { authorization: `Bearer ${token}` } : {},
      body,
      secrets: secrets.concat(token ?? []),
      read: (reply): SendResult => ({
        provider: "vonage",
        accepted: [{ to, messageId: textAt(reply, "message_uuid") }],
        refused: [],
      }),
      readError,
    }, options);
  }
}

function sms(text: string, expiresAt: string | undefined): Fields {
  return { channel: "sms", message_type: "text", text, ttl: secondsUntil(expiresAt, 20, 604_800) };
}

/** The text is the caption of the first file. */
function mms(text: string, urls: readonly string[], expiresAt: string | undefined): Fields {
  const files = urls.map((url, index) => ({
    type: kindOfFile(url)!,
    url,
    caption: index === 0 && text ? text : undefined,
  }));
  const { type, ...file } = files[0]!;
  // A vCard on its own takes no caption.
  const needsList = files.length > 1 || type === "vcard" && text !== "";
  return {
    channel: "mms",
    ...needsList
      ? { message_type: "content", content: files }
      : { message_type: type, [type]: file },
    ttl: secondsUntil(expiresAt, 300, 259_200),
  };
}

/** An outbox looks for the code at `body.code`. */
function readError(body: Fields): ErrorFacts {
  const code = problemCode(body);
  // The detail is general where the list names the parameter.
  const parameters = body.invalid_parameters && JSON.stringify(body.invalid_parameters);
  return compact({
    body: code && { ...body, code },
    explanation: [parameters, body.detail, body.title].map(textOf).find(Boolean),
  });
}
