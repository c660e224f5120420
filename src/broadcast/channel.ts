import type { MessagingClient } from "../client/messaging_client.ts";
import type { Sender, SendResult } from "../providers/shared/sender.ts";
import type { Row } from "./rows.ts";

/** The broadcast does its own waiting, so that it can check the opt-outs again before each try. */
const NO_RETRIES = { maxRetries: 0 };

/** The one way to send that a broadcast needs, over either kind of client. */
export interface Channel {
  maxRecipients: number;
  /** Does whatever must come before the first send. It has no effect on anybody. */
  prepare?(signal?: AbortSignal): Promise<void>;
  /** Sends one request for rows that share a text. */
  send(rows: readonly Row[]): Promise<SendResult>;
}

/** Adapts a client. */
export function toChannel(client: MessagingClient | Sender, from: string): Channel {
  if ("messages" in client) return messagingChannel(client, from);
  return {
    maxRecipients: client.maxRecipients,
    send: (rows) =>
      client.send(
        { from, to: rows.map(({ report }) => report.to), content: rows[0]!.report.content },
        NO_RETRIES,
      ),
  };
}

/** The Messaging API writes to contacts. Reusing them keeps it from making a copy of each. */
function messagingChannel(client: MessagingClient, from: string): Channel {
  const contactIds = new Map<string, string>();
  return {
    maxRecipients: 1,
    async prepare(signal) {
      for await (const { id, name, phone } of client.contacts.list({ pageSize: 500 }, { signal })) {
        // Several contacts may share a number. The one with the recipient's name is the best match.
        contactIds.set(`${phone} ${name}`, id);
        if (!contactIds.has(phone)) contactIds.set(phone, id);
      }
    },
    async send(rows) {
      const { name, report: { to: phone, content } } = rows[0]!;
      const to = contactIds.get(`${phone} ${name}`) ?? contactIds.get(phone) ??
        { name: name || phone, phone };
      const { id } = await client.messages.send({ from, to, content }, NO_RETRIES);
      return { provider: "messaging", accepted: [{ to: phone, messageId: id }], refused: [] };
    },
  };
}
