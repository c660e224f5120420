import { toHex } from "../core/bytes.ts";
import { compact, type Fields, fieldsOf, parseJson, textOf } from "../core/json.ts";
import { check, requireCount, requireText, requireToken, requireUrl } from "../core/validate.ts";
import { toAddress } from "../model/address.ts";
import { basicCredentials } from "../providers/shared/credentials.ts";
import { checkedContent } from "../providers/shared/profile.ts";
import type { Sender } from "../providers/shared/sender.ts";
import {
  createWebhookHandler,
  type WebhookHandler,
  type WebhookHandlerOptions,
} from "../webhooks/handler.ts";
import type { Fault } from "./faults.ts";
import { Network, type Post } from "./network.ts";
import { infobip } from "./wires/infobip.ts";
import { plivo } from "./wires/plivo.ts";
import { sinchConversation, sinchSms } from "./wires/sinch.ts";
import { telnyx } from "./wires/telnyx.ts";
import { twilio } from "./wires/twilio.ts";
import { vonage } from "./wires/vonage.ts";
import type {
  Account,
  LoggedMessage,
  Records,
  SendEntry,
  SimulatedMessage,
  SimulatedOutcome,
  Stage,
  UncheckedSend,
  WireFormat,
} from "./wires/wire.ts";

const WIRES: Readonly<Record<ProviderSimulatorOptions["provider"], WireFormat>> = {
  "sinch-sms": sinchSms,
  "sinch-conversation": sinchConversation,
  plivo,
  infobip,
  twilio,
  telnyx,
  vonage,
};

/** Options for {@link createProviderSimulator}. */
export interface ProviderSimulatorOptions {
  /** Whose wire format to speak. */
  provider:
    | "sinch-sms"
    | "sinch-conversation"
    | "plivo"
    | "infobip"
    | "twilio"
    | "telnyx"
    | "vonage";
  /** Takes the callbacks in this process, through the provider's real source. */
  inbox?: WebhookHandlerOptions["inbox"];
  /** Takes the callbacks in this process, in place of `inbox` or a server. */
  webhookHandler?: (request: Request) => Response | Promise<Response>;
  /**
   * Where callbacks go, unless a send names its own URL.
   * @default "http://localhost:3010/webhooks/<provider>"
   */
  webhookUrl?: string;
  /**
   * Signs the callbacks. For Telnyx, a key pair is made from it.
   * @default "mySecret"
   */
  secret?: string;
  /**
   * The only API token or key secret that it accepts.
   * @default secret
   */
  apiSecret?: string;
  /**
   * The id of the account, service plan, project or messaging profile, and of Sinch's access key or
   * Vonage's API key. There is a default.
   */
  accountId?: string;
  /**
   * The time from a send to its first report.
   * @default 0
   */
  deliveryDelayMs?: number;
  /** Decides what becomes of each message. By default it is delivered. */
  outcome?: (message: SimulatedMessage) => SimulatedOutcome | undefined;
  /** Posts each message's final report before its earlier one. */
  outOfOrder?: boolean;
  /**
   * Asked before each callback. With `true` the callback is lost, and only a look-up can find it.
   */
  dropCallback?: (callback: { kind: "status" | "inbound"; messageId: string }) => boolean;
  /** The most items in a page of a list, where that is fewer than the provider allows. */
  pageSize?: number;
  /** Faults to start with. */
  faults?: readonly Fault[];
}

/** A running provider simulator. */
export interface ProviderSimulator {
  /** The provider's real client, with this simulator as its `fetch`. */
  readonly client: Sender;
  /** The account's id, for a client of your own. */
  readonly accountId: string;
  /** The token or key secret that goes with it. */
  readonly apiSecret: string;
  /** The `publicKey` for a source of your own, if the provider signs with a private key. */
  publicKey(): Promise<string | undefined>;
  /** Every message that it has accepted, oldest first. */
  readonly sent: readonly SimulatedMessage[];
  /** Answers requests to any host. Give it to a client, or serve it on a port. */
  fetch(input: string | URL | Request, init?: RequestInit): Promise<Response>;
  /**
   * Has someone write to you: by default, to the number that last wrote to them. It resolves once
   * the receiver has taken the signed callback, and rejects if that refuses it.
   */
  receive(message: { from: string; content: string; to?: string }): Promise<void>;
  /** Makes coming requests fail. When several faults match a request, the oldest applies. */
  inject(fault: Fault): void;
  /** Resolves once the reports of every message sent so far have been posted. */
  settled(): Promise<void>;
  /** Abandons the callbacks that are under way, so that no timer outlives a test. */
  close(): Promise<void>;
}

/**
 * Creates a provider in memory. It speaks that provider's wire format, checks credentials, records
 * what is sent, and posts signed callbacks.
 *
 * @example
 * ```ts
 * import { Inbox } from "@messaging/sdk/inbox";
 * import { Outbox } from "@messaging/sdk/outbox";
 * import { openSqliteStore } from "@messaging/sdk/sqlite";
 * import { createProviderSimulator } from "@messaging/sdk/testing";
 *
 * const inbox = new Inbox(await openSqliteStore(":memory:"));
 * const network = createProviderSimulator({ provider: "twilio", inbox });
 * const outbox = new Outbox(inbox, { client: network.client, from: "+12025550199" });
 *
 * await network.receive({ from: "+12025550101", content: "STOP" });
 * const { state } = await outbox.send({ key: "k", to: "+12025550101", content: "Hi" });
 * console.log(state, network.sent); // skipped []
 * ```
 */
export function createProviderSimulator(options: ProviderSimulatorOptions): ProviderSimulator {
  const { provider, inbox, secret = "mySecret", outcome, outOfOrder, deliveryDelayMs = 0 } =
    options;
  check(Object.hasOwn(WIRES, provider), `provider must be one of ${Object.keys(WIRES).join(", ")}`);
  const wire = WIRES[provider];
  const { webhookUrl = `http://localhost:3010/webhooks/${provider}` } = options;
  requireUrl("webhookUrl", webhookUrl);
  requireText("secret", secret);
  const account: Account = {
    id: requireToken("accountId", options.accountId ?? wire.accountId),
    apiSecret: requireToken("apiSecret", options.apiSecret ?? secret),
  };
  let handler: WebhookHandler | undefined;
  const webhookHandler = options.webhookHandler ?? (inbox && storeCallback);
  const network = new Network(serve, { ...options, deliveryDelayMs, webhookHandler });
  const sent: SimulatedMessage[] = [];
  const log = { sent: [] as LoggedMessage[], received: [] as LoggedMessage[] };
  const records: Records = {
    ...log,
    account,
    webhookUrl,
    pageSize: requireCount("pageSize", options.pageSize ?? 1_000),
  };
  const newId = (): string =>
    wire.newId?.(toHex(crypto.getRandomValues(new Uint8Array(16)))) ?? crypto.randomUUID();

  async function publicKey(): Promise<string | undefined> {
    return await wire.publicKey?.(secret);
  }

  async function storeCallback(request: Request): Promise<Response> {
    handler ??= createWebhookHandler({ source: wire.source(await publicKey() ?? secret), inbox });
    return await handler(request);
  }

  async function serve(request: Request): Promise<Response> {
    const text = await request.text();
    const signedIn = wire.signIn?.(request, account);
    if (signedIn) return signedIn;
    const authorization = request.headers.get("authorization") ?? "";
    if (
      !wire.authorizations(account).includes(authorization) && !wire.takesToken?.(authorization)
    ) {
      return wire.error(401, "The credentials are wrong");
    }
    const body = fieldsOf(
      wire.forms?.api ? readForm(text) : parseJson(text),
    );
    const { pathname, searchParams } = new URL(request.url);
    if (request.method === "POST" && [wire.path(account), wire.mediaPath].includes(pathname)) {
      return accept(wire.read(body), body);
    }
    const query = Object.fromEntries(searchParams);
    return wire.lookUp({ path: decodeURIComponent(pathname), query, body }, records) ??
      wire.error(404, "No such account or route");
  }

  function accept(send: UncheckedSend, body: Fields): Response {
    const [from, template, callbackUrl] = [send.from, send.template, send.callbackUrl].map(textOf);
    const recipients = new Set(send.to.map((to) => toAddress(to)));
    const mediaUrls = send.mediaUrls === undefined
      ? undefined
      : [send.mediaUrls].flat() as string[];
    try {
      check(
        from && recipients.size && !recipients.has(undefined),
        "A sender and a recipient are required",
      );
      if (!template) checkedContent(client.profile!, { content: send.content, mediaUrls });
      if (callbackUrl) requireUrl("The callback URL", callbackUrl);
    } catch (error) {
      return wire.error(400, (error as Error).message);
    }
    const batchId = newId();
    const decided = [...recipients].map((to, index) => {
      const messageId = wire.wholeBatches ? batchId : textOf(send.ids?.[index]) ?? newId();
      const details = {
        content: textOf(send.content) ?? "",
        mediaUrls: mediaUrls?.length ? mediaUrls : undefined,
        channel: textOf(send.channel),
        template,
        reference: textOf(send.reference),
        callbackUrl,
      };
      const message = compact({ messageId, from, to: to!, ...details });
      return { message, result: outcome?.(message) ?? "delivered" };
    });
    const entries = decided.map(({ message, result }): SendEntry => ({
      ...message,
      refused: result === "refused",
    }));
    const response = wire.accept(entries, body);
    for (const { message, result } of response.ok ? decided : []) {
      if (result === "refused") continue;
      sent.push(message);
      const logged: LoggedMessage = { ...message, at: new Date(), stage: "sent" };
      log.sent.push(logged);
      if (result !== "silent") report(logged, result, !send.unreported);
    }
    return response;
  }

  function report(message: LoggedMessage, final: Stage, wanted: boolean): void {
    const order: Stage[] = outOfOrder ? [final, "sent"] : ["sent", final];
    // A report that the receiver refuses is not repeated.
    network.deliver(async (post) => {
      message.stage = final;
      for (const stage of wanted ? order : []) {
        if (options.dropCallback?.({ kind: "status", messageId: message.messageId })) continue;
        await callBack(
          post,
          message.callbackUrl ?? webhookUrl,
          wire.report(message, stage, account),
        );
      }
    }).catch(() => {});
  }

  async function callBack(post: Post, address: string, payload: Fields): Promise<number> {
    const { username, password, origin, pathname, search } = new URL(address);
    const url = origin + pathname + search;
    const isForm = wire.forms?.callbacks;
    const body = isForm
      ? `${new URLSearchParams(payload as Record<string, string>)}`
      : JSON.stringify(payload);
    const basic = basicCredentials(decodeURIComponent(username), decodeURIComponent(password));
    return await post(url, {
      "content-type": isForm ? "application/x-www-form-urlencoded" : "application/json",
      ...username && { authorization: `Basic ${basic}` },
      ...await wire.sign(secret, url, body),
    }, body);
  }

  async function receive(
    { from, content, to }: { from: string; content: string; to?: string },
  ): Promise<void> {
    const answerable = sent.filter((each) => each.to === from && /\d{5}$/.test(each.from));
    const message: LoggedMessage = {
      at: new Date(),
      stage: "delivered",
      messageId: newId(),
      from: requireText("from", from),
      to: to ?? answerable.at(-1)?.from ?? "+12025550199",
      content,
    };
    log.received.push(message);
    if (options.dropCallback?.({ kind: "inbound", messageId: message.messageId })) return;
    const status = await network.deliver(
      (post) => callBack(post, webhookUrl, wire.inbound(message, account)),
      { atOnce: true },
    );
    if (status >= 300) throw new Error(`The receiver answered ${status}`);
    message.taken = true;
  }

  const { fetch, inject, settled, close } = network;
  const client = wire.client(account, { fetch, callbackUrl: webhookUrl });
  const { id: accountId, apiSecret } = account;
  return { client, accountId, apiSecret, publicKey, sent, fetch, receive, inject, settled, close };
}

/** A form's fields. One that is repeated becomes a list. */
function readForm(text: string): Fields {
  const form = new URLSearchParams(text);
  return Object.fromEntries([...form.keys()].map((name) => {
    const values = form.getAll(name);
    return [name, values.length > 1 ? values : values[0]];
  }));
}
