import { fieldsOf, numberAt, textAt } from "../../core/json.ts";
import {
  check,
  checkField,
  pathSegment,
  requireAtMost,
  requireText,
  requireToken,
} from "../../core/validate.ts";
import type { RequestOptions } from "../../http/options.ts";
import { type Call, Transport } from "../../http/transport.ts";
import { requireNumber, toAddress } from "../../model/address.ts";
import type { StatusEvent } from "../../model/events.ts";
import { itemsOf } from "../shared/events.ts";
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
import { OAuthTransport, type SinchProjectKey } from "./oauth.ts";
import { SINCH_SMS } from "./profile.ts";
import { sinchSmsLookUp } from "./sms_look_up.ts";
import { readBatchReport, recipientStatus, type SinchBatchReport } from "./sms_reports.ts";

/** How long to assume that a dashboard which had no callback URL still has none. */
const NO_URL_MEMORY_MS = 600_000;
const MAX_VALIDITY_SECONDS = 259_000;
const MAX_URL_LENGTH = 2_048;

/** A service plan's credentials. */
export interface SinchServicePlan {
  /** The service plan's id. */
  servicePlanId: string;
  /** The service plan's API token. */
  apiToken: string;
}

/**
 * Options for {@link SinchSmsClient}: a service plan or a project's key, and the common options.
 */
export type SinchSmsOptions = (SinchServicePlan | SinchProjectKey) & SenderOptions & {
  /**
   * The account's region. A project's key works only in `us` and `eu`.
   * @default "us"
   */
  region?: "us" | "eu" | "br" | "ca" | "au";
};

/** A batch: one text of up to 2,000 characters, and one file, for up to 1,000 recipients. */
export interface SinchSmsMessage extends OutboundMessage {
  /**
   * Which reports Sinch posts, to `callbackUrl` or else to the URL in its dashboard.
   * @default "per_recipient" with a `callbackUrl` or a `reference`, else Sinch's own default of
   * "none"
   */
  deliveryReport?: "none" | "summary" | "full" | "per_recipient" | "per_recipient_final";
  /** Sinch's name for `reference`, which it replaces. Unlike that, it asks for no reports. */
  clientReference?: string;
}

/** What a batch would cost. */
export interface SinchDryRun {
  /** How many recipients it has. */
  recipientCount: number;
  /** How many segments all of them would be sent. */
  segments: number;
  /** The segments of each recipient. */
  recipients: Array<{ to: string; segments: number }>;
}

/**
 * A client for Sinch's SMS API.
 *
 * @example
 * ```ts no-run
 * import { SinchSmsClient } from "@messaging/sdk/sinch";
 *
 * const sinch = new SinchSmsClient({ servicePlanId: "plan", apiToken: "token", region: "eu" });
 * const { accepted } = await sinch.send({ from: "Acme", to: "+12025550101", content: "Hi" });
 * ```
 */
export class SinchSmsClient implements Sender {
  /** The name that its events carry. */
  readonly provider = "sinch-sms";
  /** Its channels, limits and failure codes. */
  readonly profile: SenderProfile = SINCH_SMS;
  /** The most recipients in one batch. */
  readonly maxRecipients: number = 1_000;
  /** With a project's key, it fetches a token ahead of a send. The outbox calls it. */
  readonly prepare?: (options?: RequestOptions) => Promise<void>;
  /** Asks Sinch about past messages. */
  readonly lookUp: LookUp;
  readonly #transport: Pick<Transport, "request">;
  readonly #batches: string;
  readonly #callbackUrl: string | undefined;
  #askAgainAt = 0;

  /**
   * Checks the options. It makes no request.
   *
   * @throws {ValidationError} If an option is missing or malformed.
   */
  constructor(options: SinchSmsOptions) {
    const { region = "us" } = options;
    checkField("region", /^(us|eu|br|ca|au)$/.test(region), "must be us, eu, br, ca or au");
    this.#callbackUrl = optionalCallbackUrl(options);
    // Found only at a send, this would fail every message of an outbox.
    if (this.#callbackUrl) requireAtMost("callbackUrl", this.#callbackUrl, MAX_URL_LENGTH);
    const { servicePlanId, apiToken, projectId } = fieldsOf(options);
    if (servicePlanId !== undefined) {
      const token = requireToken("apiToken", apiToken);
      this.#batches = `/xms/v1/${pathSegment("servicePlanId", servicePlanId)}/batches`;
      this.#transport = new Transport({
        baseUrl: `https://${region}.sms.api.sinch.com`,
        headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
        secrets: [token],
      }, options);
    } else {
      check(projectId, "Give servicePlanId and apiToken, or projectId, keyId and keySecret");
      checkField(
        "region",
        /us|eu/.test(region),
        "must be us or eu with a project's key: elsewhere, use a service plan",
      );
      this.#batches = `/xms/v1/${pathSegment("projectId", projectId)}/batches`;
      const baseUrl = `https://zt.${region}.sms.api.sinch.com`;
      const transport = new OAuthTransport(baseUrl, options as SinchProjectKey);
      this.#transport = transport;
      this.prepare = (options) => transport.prepare(options);
    }
    this.lookUp = sinchSmsLookUp(
      getterOn(this.#transport),
      this.#batches.replace(/\/batches$/, ""),
    );
  }

  /**
   * Sends a batch, at most once. Every recipient's `messageId` is the batch's id.
   *
   * @throws {MessagingError} With `outcomeUnknown: true` if it may have gone out anyway.
   */
  async send(message: SinchSmsMessage, options?: RequestOptions): Promise<SendResult> {
    const { call, recipients, reliesOnDashboard } = this.#batch(message, "");
    let messageId: string;
    try {
      messageId = await this.#transport.request(
        { ...call, read: (reply) => textAt(reply, "id") },
        options,
      );
    } catch (error) {
      if (!reliesOnDashboard || fieldsOf(fieldsOf(error).body).code !== "missing_callback_url") {
        throw error;
      }
      // The dashboard has no URL either, and the batch was refused, so it goes without reports.
      this.#askAgainAt = Date.now() + NO_URL_MEMORY_MS;
      await options?.afterWait?.();
      return await this.send(message, options);
    }
    const accepted = recipients.map((to) => ({ to, messageId }));
    return { provider: this.provider, accepted, refused: [] };
  }

  /** Asks how many segments a batch would take, and sends nothing. */
  async dryRun(message: SinchSmsMessage, options?: RequestOptions): Promise<SinchDryRun> {
    const query = `per_recipient=true&number_of_recipients=${this.maxRecipients}`;
    return await this.#transport.request({
      ...this.#batch(message, `/dry_run?${query}`).call,
      repeatable: true,
      read: (reply) => ({
        recipientCount: numberAt(reply, "number_of_recipients"),
        segments: numberAt(reply, "number_of_messages"),
        recipients: itemsOf(fieldsOf(reply).per_recipient).map((entry) => ({
          to: toAddress(textAt(entry, "recipient")) ?? "",
          segments: numberAt(entry, "number_of_parts"),
        })),
      }),
    }, options);
  }

  /**
   * Fetches how far a batch has got. The type `full` also lists the recipients of each status.
   *
   * @throws {NotFoundError} If no batch has that id.
   */
  async getBatchReport(
    messageId: string,
    { type = "summary", ...options }: { type?: "summary" | "full" } & RequestOptions = {},
  ): Promise<SinchBatchReport> {
    const path = `${this.#reportPath(messageId)}?type=${pathSegment("type", type)}`;
    return await this.#transport.request({ method: "GET", path, read: readBatchReport }, options);
  }

  /**
   * Fetches one recipient's status, as the event that its callback would give. Add it to an inbox
   * to make up for a callback that never came.
   *
   * @throws {NotFoundError} If there is no such batch, or the number is not in it.
   */
  async getRecipientReport(
    messageId: string,
    to: string,
    options?: RequestOptions,
  ): Promise<StatusEvent> {
    return await this.#transport.request({
      method: "GET",
      path: `${this.#reportPath(messageId)}/${requireNumber("to", to)}`,
      read(reply) {
        const event = recipientStatus(fieldsOf(reply));
        if (!event) throw new TypeError("it is not a recipient's report");
        return event;
      },
    }, options);
  }

  #reportPath(messageId: string): string {
    return `${this.#batches}/${pathSegment("messageId", messageId)}/delivery_report`;
  }

  #batch(
    message: SinchSmsMessage,
    suffix: string,
  ): { call: Omit<Call<never>, "read">; recipients: string[]; reliesOnDashboard: boolean } {
    const { from, to, callbackUrl = this.#callbackUrl, deliveryReport, reference } = message;
    const { clientReference = reference } = message;
    checkChannel(SINCH_SMS, message.channel);
    const { content, mediaUrls } = checkedContent(SINCH_SMS, { ...message, to: undefined });
    const secrets = callbackSecrets(callbackUrl);
    const seconds = secondsUntil(message.expiresAt, 1, MAX_VALIDITY_SECONDS);
    // A reference is of no use without reports, and the dashboard may have a URL for them.
    const reliesOnDashboard = !!reference && !callbackUrl && !deliveryReport &&
      Date.now() >= this.#askAgainAt;
    const body = {
      to: requireRecipients(to, this.maxRecipients),
      from: requireText("from", from),
      type: mediaUrls && "mt_media",
      body: mediaUrls ? { url: mediaUrls[0], message: content || undefined } : content,
      // A callback URL alone gets no reports.
      delivery_report: deliveryReport ??
        (callbackUrl || reliesOnDashboard ? "per_recipient" : undefined),
      expire_at: seconds && new Date(Date.now() + seconds * 1000).toISOString(),
      callback_url: callbackUrl && requireAtMost("callbackUrl", callbackUrl, MAX_URL_LENGTH),
      client_reference: clientReference && requireAtMost("clientReference", clientReference, 2_048),
    };
    return {
      call: { method: "POST", path: this.#batches + suffix, body, secrets },
      recipients: body.to,
      reliesOnDashboard,
    };
  }
}
