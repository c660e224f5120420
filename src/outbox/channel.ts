import type { MessagingClient } from "../client/messaging_client.ts";
import { compact, fieldsOf } from "../core/json.ts";
import { check } from "../core/validate.ts";
import type { Sender, SendResult } from "../providers/shared/sender.ts";
import { toTime } from "../store/database.ts";
import type { StoredMessage } from "../store/messages.ts";
import type { Provider } from "../webhooks/events.ts";

/** The outbox does its own waiting, so that it can check the opt-outs again before each try. */
const NO_RETRIES = { maxRetries: 0 };

/** The one way to send that the outbox needs, over either kind of client. */
export interface Channel {
  provider: Provider;
  maxRecipients: number;
  takesTemplates: boolean;
  /** Does whatever is worth doing before many sends. It has no effect on anybody. */
  prepare?(signal?: AbortSignal): Promise<void>;
  /** Sends one request for messages that share a text. */
  send(messages: readonly StoredMessage[], from: string, reference: string): Promise<SendResult>;
}

/** Adapts a client. */
export function toChannel(client: MessagingClient | Sender): Channel {
  if (typeof fieldsOf(client).send === "function") return senderChannel(client as Sender);
  check(fieldsOf(client).messages, "client must be a MessagingClient or a Sender");
  return messagingChannel(client as MessagingClient);
}

function senderChannel(client: Sender): Channel {
  return {
    provider: client.provider,
    maxRecipients: client.maxRecipients,
    takesTemplates: typeof client.sendTemplate === "function",
    send(messages, from, reference) {
      const { content, template, expiresAt, channel } = messages[0]!;
      const to = messages.map(({ to }) => to);
      const envelope = compact({
        from,
        to,
        reference,
        channel,
        expiresAt: expiresAt ? toTime(expiresAt) : undefined,
      });
      if (!template) return client.send({ ...envelope, content }, NO_RETRIES);
      const { name, language = "", parameters } = template;
      return client.sendTemplate!(
        { ...envelope, template: name, language, parameters },
        NO_RETRIES,
      );
    },
  };
}

/**
 * The Messaging API writes to contacts, and cannot look one up by its number. A broadcast lists them
 * first, so as not to copy each. A single send lists them only if the API refuses a new contact.
 */
function messagingChannel(client: MessagingClient): Channel {
  const contactIds = new Map<string, string>();
  let listing: Promise<void> | undefined;

  async function list(signal?: AbortSignal): Promise<void> {
    for await (const { id, name, phone } of client.contacts.list({ pageSize: 500 }, { signal })) {
      // Several contacts may share a number. The one with the recipient's name is the best match.
      contactIds.set(`${phone} ${name}`, id);
      if (!contactIds.has(phone)) contactIds.set(phone, id);
    }
  }
  const prepare = (signal?: AbortSignal): Promise<void> =>
    listing ??= list(signal).catch((error: unknown) => {
      listing = undefined;
      throw error;
    });

  return {
    provider: "messaging",
    maxRecipients: 1,
    takesTemplates: false,
    prepare,
    async send(messages, from) {
      const { to: phone, name, content, broadcast } = messages[0]!;
      const knownId = (): string | undefined =>
        contactIds.get(`${phone} ${name}`) ?? contactIds.get(phone);
      const send = (id: string | undefined): ReturnType<typeof client.messages.send> =>
        client.messages.send(
          { from, to: id ?? { name: name || phone, phone }, content },
          NO_RETRIES,
        );

      const first = knownId();
      const { id, to } = await send(first).catch(async (error: unknown) => {
        if (![400, 404].includes(fieldsOf(error).status as number)) throw error;
        // The contact may have been deleted, or may exist already.
        for (const spelling of [phone, `${phone} ${name}`]) contactIds.delete(spelling);
        if (first === undefined) await prepare();
        if (knownId() === first) throw error;
        return await send(knownId());
      });
      if (!broadcast) contactIds.set(phone, to.id);
      return { provider: "messaging", accepted: [{ to: phone, messageId: id }], refused: [] };
    },
  };
}
