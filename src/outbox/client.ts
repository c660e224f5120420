import type { MessagingClient } from "../client/messaging_client.ts";
import { compact, fieldsOf } from "../core/json.ts";
import { check } from "../core/validate.ts";
import type { RequestOptions } from "../http/options.ts";
import type { Provider } from "../model/events.ts";
import { type MessageRecord, validUntil } from "../model/message.ts";
import type { Sender, SendResult } from "../providers/shared/sender.ts";
import { toTime } from "../store/database.ts";

/** One request for messages that say the same. */
export interface Envelope {
  messages: readonly MessageRecord[];
  from: string;
  reference: string;
}

/** What the outbox needs of a client, whether it is a `Sender` or a `MessagingClient`. */
export interface Client {
  readonly provider: Provider;
  readonly maxRecipients: number;
  readonly takesTemplates: boolean;
  /** Whether even a single message may have to wait for `prepare`. */
  readonly preparesSlowly: boolean;
  /** Does the slow work that must precede a request. It has no effect on any recipient. */
  prepare(bulk: boolean, signal?: AbortSignal): Promise<void> | undefined;
  send(envelope: Envelope, options: RequestOptions): Promise<SendResult>;
}

/** Two routes with one client share its failures, so each client is adapted once. */
const adapted = new WeakMap<Sender, Client>();

/** Adapts either kind of client. */
export function toClient(client: MessagingClient | Sender): Client {
  if (typeof fieldsOf(client).send !== "function") {
    check(fieldsOf(client).messages, "client must be a MessagingClient or a Sender");
    return fromMessagingClient(client as MessagingClient);
  }
  const sender = client as Sender;
  if (!adapted.has(sender)) adapted.set(sender, fromSender(sender));
  return adapted.get(sender)!;
}

function fromSender(sender: Sender): Client {
  return {
    provider: sender.provider,
    maxRecipients: sender.maxRecipients,
    takesTemplates: typeof sender.sendTemplate === "function",
    preparesSlowly: typeof sender.prepare === "function",
    prepare: (_bulk, signal) => sender.prepare?.({ signal }),
    send({ messages, from, reference }, options) {
      const { body, channel } = messages[0]!;
      const { template, ...plain } = body!;
      const until = validUntil(messages[0]!, Date.now());
      const expiresAt = until === undefined ? until : toTime(until);
      const to = messages.map(({ to }) => to);
      const common = compact({ from, to, reference, channel, expiresAt });
      if (!template) return sender.send({ ...common, ...plain }, options);
      const { name, language = "", parameters } = template;
      return sender.sendTemplate!({ ...common, template: name, language, parameters }, options);
    },
  };
}

/**
 * The Messaging API writes to contacts, and cannot look one up by its number. A broadcast lists them
 * first, so as not to copy each. A single send lists them only if the API refuses a new contact.
 */
function fromMessagingClient(client: MessagingClient): Client {
  const contactIds = new Map<string, string>();
  let listing: Promise<void> | undefined;

  async function list(signal?: AbortSignal): Promise<void> {
    for await (const { id, name, phone } of client.contacts.list({ pageSize: 500 }, { signal })) {
      // Several contacts may share a number. The one with the recipient's name is the best match.
      contactIds.set(`${phone} ${name}`, id);
      if (!contactIds.has(phone)) contactIds.set(phone, id);
    }
  }
  const listOnce = (signal?: AbortSignal): Promise<void> =>
    listing ??= list(signal).catch((error: unknown) => {
      listing = undefined;
      throw error;
    });

  return {
    provider: "messaging",
    maxRecipients: 1,
    takesTemplates: false,
    preparesSlowly: false,
    prepare: (bulk, signal) => bulk ? listOnce(signal) : undefined,
    async send({ messages, from }, options) {
      const { to: phone, name, body, broadcast } = messages[0]!;
      const knownId = (): string | undefined =>
        contactIds.get(`${phone} ${name}`) ?? contactIds.get(phone);
      const send = (id: string | undefined): ReturnType<typeof client.messages.send> =>
        client.messages.send(
          { from, to: id ?? { name: name || phone, phone }, content: body!.content },
          options,
        );

      const first = knownId();
      const { id, to } = await send(first).catch(async (error: unknown) => {
        if (![400, 404].includes(fieldsOf(error).status as number)) throw error;
        // The contact may have been deleted, or may exist already.
        for (const spelling of [phone, `${phone} ${name}`]) contactIds.delete(spelling);
        if (first === undefined) await listOnce();
        if (knownId() === first) throw error;
        await options.afterWait?.();
        return await send(knownId());
      });
      if (!broadcast) contactIds.set(phone, to.id);
      return { provider: "messaging", accepted: [{ to: phone, messageId: id }], refused: [] };
    },
  };
}
