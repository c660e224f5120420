import { textAt } from "../../core/json.ts";
import { checkField, pathSegment, requireAtMost, requireText } from "../../core/validate.ts";
import type { RequestOptions } from "../../http/options.ts";
import { getterOn, type LookUp } from "../shared/look_up.ts";
import { checkedContent, type SenderProfile } from "../shared/profile.ts";
import {
  callbackSecrets,
  optionalCallbackUrl,
  requireRecipient,
  secondsUntil,
  type Sender,
  type SenderOptions,
  type SendResult,
} from "../shared/sender.ts";
import { checkedTemplate } from "../shared/template.ts";
import { sinchConversationLookUp } from "./conversation_look_up.ts";
import { OAuthTransport, type SinchProjectKey } from "./oauth.ts";
import { SINCH_CONVERSATION } from "./profile.ts";

/** Options for {@link SinchConversationClient}. */
export interface SinchConversationOptions extends SinchProjectKey, SenderOptions {
  /** The id of the Conversation app that has the WhatsApp channel. It is not the project's id. */
  appId: string;
  /**
   * The app's region. Any other answers 404.
   * @default "us"
   */
  region?: "us" | "eu" | "br";
}

/** What a text and a template have in common. */
export interface WhatsAppMessage {
  /** One recipient: a number with its country code, or a WhatsApp user id from an inbound event. */
  to: string | readonly string[];
  /**
   * Where Sinch posts this message's status. It signs those posts with the app's secret for
   * overridden callback URLs, not with the webhook's.
   */
  callbackUrl?: string;
  /** A label of yours, of up to 128 characters, that comes back in the callbacks. */
  correlationId?: string;
  /** A label, of up to 1,024 characters, that comes back as `reference` on the status events. */
  reference?: string;
  /** When Sinch should give up, in ISO 8601. */
  expiresAt?: string;
}

/** A free-form text. */
export interface WhatsAppText extends WhatsAppMessage {
  /** Not used, since the app decides the sender. It lets one call fit every provider. */
  from?: string;
  /** The text. It must be empty if there is media. */
  content: string;
  /** The URL of one file to send. */
  mediaUrls?: readonly string[];
}

/** A template that WhatsApp has approved. */
export interface WhatsAppTemplate extends WhatsAppMessage {
  /** The template's name, such as `"order_ready"`. */
  template: string;
  /** Its language, with an underscore: `"en_US"`, or `"fr"`. */
  language: string;
  /** Its values, under Sinch's keys: `{ "body[1]text": "Ada" }`. */
  parameters?: Record<string, string>;
}

/**
 * A client for WhatsApp through Sinch's Conversation API.
 *
 * @example
 * ```ts no-run
 * import { SinchConversationClient } from "@messaging/sdk/sinch";
 *
 * const whatsApp = new SinchConversationClient({
 *   projectId: "project",
 *   keyId: "key",
 *   keySecret: "secret",
 *   appId: "app",
 * });
 * await whatsApp.sendTemplate({ to: "+12025550101", template: "order_ready", language: "en_US" });
 * ```
 */
export class SinchConversationClient implements Sender {
  /** The name that its events carry. */
  readonly provider = "sinch-conversation";
  /** Its channels, limits and failure codes. */
  readonly profile: SenderProfile = SINCH_CONVERSATION;
  /** The API takes one recipient at a time. */
  readonly maxRecipients: number = 1;
  /** Asks Sinch about past messages. */
  readonly lookUp: LookUp;
  readonly #transport: OAuthTransport;
  readonly #path: string;
  readonly #appId: string;
  readonly #callbackUrl: string | undefined;

  /**
   * Checks the options. It makes no request.
   *
   * @throws {ValidationError} If an option is missing or malformed.
   */
  constructor(options: SinchConversationOptions) {
    const { region = "us", projectId, appId } = options;
    checkField("region", /^(us|eu|br)$/.test(region), "must be us, eu or br");
    this.#callbackUrl = optionalCallbackUrl(options);
    const project = `/v1/projects/${pathSegment("projectId", projectId)}`;
    this.#path = `${project}/messages:send`;
    this.#appId = requireText("appId", appId);
    this.#transport = new OAuthTransport(`https://${region}.conversation.api.sinch.com`, options);
    this.lookUp = sinchConversationLookUp(getterOn(this.#transport), project, this.#appId);
  }

  /** Fetches a token ahead of a send. The outbox calls it. */
  prepare(options?: RequestOptions): Promise<void> {
    return this.#transport.prepare(options);
  }

  /**
   * Sends a text, at most once. WhatsApp allows it only within 24 hours of the recipient's last
   * message, which `inbox.lastInboundAt` tells. Outside them, a later status event reports the
   * failure.
   *
   * @throws {MessagingError} With `outcomeUnknown: true` if it may have gone out anyway.
   */
  async send(message: WhatsAppText, options?: RequestOptions): Promise<SendResult> {
    const { content: text, mediaUrls } = checkedContent(SINCH_CONVERSATION, {
      ...message,
      to: undefined,
    });
    const body = mediaUrls ? { media_message: { url: mediaUrls[0] } } : { text_message: { text } };
    return await this.#send(message, body, options);
  }

  /**
   * Sends an approved template, at most once. This works at any time.
   *
   * @throws {MessagingError} With `outcomeUnknown: true` if it may have gone out anyway.
   */
  async sendTemplate(message: WhatsAppTemplate, options?: RequestOptions): Promise<SendResult> {
    const name = requireText("template", message.template);
    const { language, parameters } = checkedTemplate(SINCH_CONVERSATION, { ...message, name });
    const WHATSAPP = { template_id: name, language_code: language, parameters };
    return await this.#send(
      message,
      { template_message: { channel_template: { WHATSAPP } } },
      options,
    );
  }

  async #send(
    { to, callbackUrl = this.#callbackUrl, correlationId, reference, expiresAt }: WhatsAppMessage,
    message: object,
    options?: RequestOptions,
  ): Promise<SendResult> {
    const identity = requireRecipient(to);
    const seconds = secondsUntil(expiresAt, 3, Infinity);
    const messageId = await this.#transport.request({
      method: "POST",
      path: this.#path,
      body: {
        app_id: this.#appId,
        recipient: { identified_by: { channel_identities: [{ channel: "WHATSAPP", identity }] } },
        message,
        callback_url: callbackUrl,
        correlation_id: correlationId && requireAtMost("correlationId", correlationId, 128),
        message_metadata: reference && requireAtMost("reference", reference, 1_024),
        ttl: seconds && `${seconds}s`,
      },
      secrets: callbackSecrets(callbackUrl),
      read: (reply) => textAt(reply, "message_id"),
    }, options);
    return { provider: this.provider, accepted: [{ to: identity, messageId }], refused: [] };
  }
}
