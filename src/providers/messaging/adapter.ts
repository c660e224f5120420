import type { MessagingClient } from "../../client/messaging_client.ts";
import { compact, fieldsOf } from "../../core/json.ts";
import { requireNumber } from "../../model/address.ts";
import type { StatusEvent } from "../../model/events.ts";
import { messagingStatus } from "../../webhooks/messaging_source.ts";
import type { OutboxClient } from "../shared/outbox_client.ts";
import { unlessMissing } from "../shared/look_up.ts";

/**
 * The Messaging API writes to contacts, and cannot look one up by its number. A broadcast lists
 * them first, so as not to copy each. A single send lists them only if the API refuses a new
 * contact.
 */
export function fromMessagingClient(client: MessagingClient): OutboxClient {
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
    profile: { channels: ["sms"], checkRecipient: (to) => requireNumber("to", to) },
    takesTemplates: false,
    lookUp: {
      async statuses([message], options): Promise<StatusEvent[]> {
        const found = await unlessMissing(client.messages.get(message!.messageId, options));
        if (!found) return [];
        const { id, status, deliveredAt } = found;
        return [messagingStatus(compact({ id, status, deliveredAt }))];
      },
    },
    mustPrepare: (bulk) => bulk,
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
