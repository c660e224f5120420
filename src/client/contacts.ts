import { listAt, textAt } from "../core/json.ts";
import type { RequestOptions } from "../http/options.ts";
import type { Transport } from "../http/transport.ts";
import { check, pathSegment, requireText } from "../core/validate.ts";
import { type ListParams, type PagedList, paginate } from "./pages.ts";

/** What describes a contact. */
export interface ContactDetails {
  /** Any non-empty text. */
  name: string;
  /** In E.164 form, such as `"+12025550101"`. `toE164` in `@messaging/sdk/sms` converts others. */
  phone: string;
}

/** Someone you can send messages to. */
export interface Contact extends ContactDetails {
  /** Assigned by the server. */
  id: string;
}

/** The operations under `client.contacts`. */
export class Contacts {
  readonly #transport: Transport;

  /** @internal */
  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /**
   * Creates a contact. Several may share a phone number under different names.
   *
   * @throws {BadRequestError} If a contact with the same name and phone exists.
   */
  async create(contact: ContactDetails, options?: RequestOptions): Promise<Contact> {
    return await this.#transport.request(
      { method: "POST", path: "/contacts", body: checkedDetails(contact), read: readContact },
      options,
    );
  }

  /**
   * Fetches one contact.
   *
   * @throws {NotFoundError} If no contact has that id.
   */
  async get(id: string, options?: RequestOptions): Promise<Contact> {
    return await this.#transport.request(
      { method: "GET", path: contactPath(id), read: readContact },
      options,
    );
  }

  /**
   * Changes a contact's name, phone or both, and returns the whole contact.
   *
   * @throws {NotFoundError} If no contact has that id.
   */
  async update(
    id: string,
    changes: Partial<ContactDetails>,
    options?: RequestOptions,
  ): Promise<Contact> {
    const { name, phone } = changes ?? {};
    check(name !== undefined || phone !== undefined, "Give a name or a phone to update");
    if (name !== undefined) requireText("name", name);
    if (phone !== undefined) requirePhone(phone);
    return await this.#transport.request(
      { method: "PATCH", path: contactPath(id), body: { name, phone }, read: readContact },
      options,
    );
  }

  /**
   * Deletes a contact. Messages that were sent to it remain.
   *
   * @throws {NotFoundError} If no contact has that id, which is also how a retry ends when the
   * first attempt succeeded but its reply was lost.
   */
  async delete(id: string, options?: RequestOptions): Promise<void> {
    await this.#transport.request({ method: "DELETE", path: contactPath(id), read() {} }, options);
  }

  /**
   * Lists contacts: `await` the result for one page, or iterate it for all of them.
   *
   * @example
   * ```ts
   * import { MessagingClient } from "@messaging/sdk";
   *
   * const client = new MessagingClient({ apiKey: "there-is-no-key" });
   * const { items } = await client.contacts.list({ page: 2, pageSize: 50 });
   * for await (const contact of client.contacts.list()) console.log(contact.name);
   * ```
   */
  list({ page, pageSize = 10 }: ListParams = {}, options?: RequestOptions): PagedList<Contact> {
    return paginate({ page, pageSize }, (page, pageSize) =>
      this.#transport.request({
        method: "GET",
        path: `/contacts?pageIndex=${page}&max=${pageSize}`,
        // The server uses the first name, and its specification the second.
        read: (reply) => listAt(reply, "contacts", "contactsList").map(readContact),
      }, options));
  }
}

/** Checks a name and phone, and leaves every other field behind. */
export function checkedDetails(contact: ContactDetails): ContactDetails {
  return { name: requireText("name", contact?.name), phone: requirePhone(contact.phone) };
}

function requirePhone(phone: string): string {
  check(
    /^\+[1-9]\d{1,14}$/.test(requireText("phone", phone)),
    "phone must be in E.164 form, such as +12025550101",
  );
  return phone;
}

function contactPath(id: string): string {
  return `/contacts/${pathSegment("id", id)}`;
}

function readContact(reply: unknown): Contact {
  return { id: textAt(reply, "id"), name: textAt(reply, "name"), phone: textAt(reply, "phone") };
}
