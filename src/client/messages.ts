import { TimeoutError } from "../core/errors.ts";
import { compact, type Fields, fieldsOf, listAt, textAt, textOf } from "../core/json.ts";
import type { RequestOptions } from "../http/options.ts";
import { sleep, withDeadline } from "../core/timing.ts";
import type { Transport } from "../http/transport.ts";
import { check, pathSegment, requireMs, requireText } from "../core/validate.ts";
import { checkedDetails, type ContactDetails } from "./contacts.ts";
import { type ListParams, type PagedList, paginate } from "./pages.ts";

/** A message to send. */
export interface SendParams {
  /** The sender: a phone number, a short code or a name. */
  from: string;
  /** A contact, its id, or the name and phone of someone who is not a contact yet. */
  to: string | { id: string } | ContactDetails;
  /** The text. */
  content: string;
}

/** A message that the API has accepted. */
export interface Message {
  /** Assigned by the server. Delivery events carry it as `messageId`. */
  id: string;
  /** The sender. */
  from: string;
  /** The recipient's contact id, with the name and phone where the reply has them. */
  to: { id: string } & Partial<ContactDetails>;
  /** The text. */
  content: string;
  /** `queued` until it becomes `delivered` or `failed`. A status added later passes through. */
  status: "queued" | "delivered" | "failed" | (string & Record<never, never>);
  /** When the server accepted it, in ISO 8601. */
  createdAt: string;
  /** When it was delivered, in ISO 8601. Absent until then. */
  deliveredAt?: string;
}

/** Options for {@link Messages.waitForDelivery}. */
export interface WaitOptions extends RequestOptions {
  /**
   * The longest that the whole wait may take. Each poll keeps the client's own timeout.
   * @default 60_000
   */
  timeoutMs?: number;
  /**
   * The pause between polls.
   * @default 500
   */
  intervalMs?: number;
}

/** The operations under `client.messages`. */
export class Messages {
  readonly #transport: Transport;

  /** @internal */
  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /**
   * Sends a message, at most once. The result is `queued`; a webhook or
   * {@link Messages.waitForDelivery} tells how it ended.
   *
   * @throws {MessagingError} With `outcomeUnknown: true` if the message may have gone out anyway.
   */
  async send(message: SendParams, options?: RequestOptions): Promise<Message> {
    const body = {
      from: requireText("from", message?.from),
      to: recipient(message.to),
      content: requireText("content", message.content),
    };
    return await this.#transport.request(
      { method: "POST", path: "/messages", body, read: readMessage },
      options,
    );
  }

  /**
   * Fetches one message, with its current status.
   *
   * @throws {NotFoundError} If no message has that id.
   */
  async get(id: string, options?: RequestOptions): Promise<Message> {
    return await this.#transport.request(
      { method: "GET", path: `/messages/${pathSegment("id", id)}`, read: readMessage },
      options,
    );
  }

  /** Lists sent messages: `await` the result for one page, or iterate it for all of them. */
  list({ page, pageSize = 100 }: ListParams = {}, options?: RequestOptions): PagedList<Message> {
    return paginate({ page, pageSize }, (page, pageSize) =>
      this.#transport.request({
        method: "GET",
        path: `/messages?page=${page}&limit=${pageSize}`,
        read: (reply) => listAt(reply, "messages").map((item) => readMessage(item, reply)),
      }, options));
  }

  /**
   * Polls until the message is `delivered` or `failed`, and returns it in either case.
   *
   * @throws {TimeoutError} If it is neither after `timeoutMs`.
   */
  async waitForDelivery(
    id: string,
    { timeoutMs = 60_000, intervalMs = 500, signal, maxRetries }: WaitOptions = {},
  ): Promise<Message> {
    requireMs("timeoutMs", timeoutMs);
    requireMs("intervalMs", intervalMs);
    const timeoutError = (): Error =>
      new TimeoutError(`The message was neither delivered nor failed after ${timeoutMs} ms`);
    return await withDeadline({ timeoutMs, signal, timeoutError }, async (signal) => {
      while (true) {
        const message = await this.get(id, { signal, maxRetries });
        if (message.status === "delivered" || message.status === "failed") return message;
        await sleep(intervalMs, signal);
      }
    });
  }
}

/** The API takes an id or details, never both, so a whole contact goes by its id. */
function recipient(to: SendParams["to"]): { id: string } | ContactDetails {
  const { id, phone }: Fields = typeof to === "string" ? { id: to } : fieldsOf(to);
  if (id === undefined && phone !== undefined) return checkedDetails(to as ContactDetails);
  check(
    textOf(id) && !String(id).startsWith("+"),
    "to must be a contact, a contact's id, or { name, phone } for a phone number",
  );
  return { id: String(id) };
}

/** Reads a message. The contacts that it refers to are in `data` of the enclosing reply. */
function readMessage(message: unknown, reply: unknown = message): Message {
  const { to, deliveredAt } = fieldsOf(message);
  // The server gives the contact's id, and the 2024 specification the contact itself.
  const id = textOf(fieldsOf(to).id) ?? textAt(message, "to");
  const contacts = fieldsOf(fieldsOf(fieldsOf(reply).data).contacts);
  const { name, phone } = fieldsOf(contacts[id] ?? to);
  return compact({
    id: textAt(message, "id"),
    from: textAt(message, "from"),
    to: compact({ id, name: textOf(name), phone: textOf(phone) }),
    content: textAt(message, "content"),
    status: textAt(message, "status"),
    createdAt: textAt(message, "createdAt"),
    deliveredAt: textOf(deliveredAt),
  });
}
