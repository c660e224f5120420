import { type Fields, fieldsOf, parseJson, textOf } from "../core/json.ts";
import { json } from "./json.ts";

interface ContactRecord {
  id: string;
  name: string;
  phone: string;
}

/** A message as the simulated server keeps it. */
export interface ApiMessage {
  id: string;
  from: string;
  to: ContactRecord;
  content: string;
  status: "queued" | "delivered" | "failed";
  createdAt: string;
  deliveredAt: string | null;
}

interface ApiOptions {
  apiKey: string;
  /** Whether to answer as the 2024 specification says, and not as the server does. */
  specification: boolean;
  maxPageSize: number;
  onSend(message: ApiMessage): void;
}

/** The routes and data of the simulated API. A step that refuses a request throws the reply. */
export class Api {
  readonly #options: ApiOptions;
  readonly #contacts = new Map<string, ContactRecord>();
  /** Finds a contact by name and phone, which the server keeps unique. */
  readonly #contactsByDetails = new Map<string, ContactRecord>();
  readonly #messages = new Map<string, ApiMessage>();

  constructor(options: ApiOptions) {
    this.#options = options;
  }

  async serve(request: Request): Promise<Response> {
    const text = await request.text();
    if (request.headers.get("authorization") !== `Bearer ${this.#options.apiKey}`) {
      return json(401, { message: "Unauthorized" });
    }
    try {
      const body = text ? parseJson(text) : {};
      if (body === undefined) throw badRequest("The body is not JSON");
      return this.#route(request.method, new URL(request.url), fieldsOf(body));
    } catch (thrown) {
      if (thrown instanceof Response) return thrown;
      throw thrown;
    }
  }

  #route(method: string, { pathname, searchParams }: URL, body: Fields): Response {
    const [, collection, id = ""] = /^\/(\w+)(?:\/([^/]+))?\/?$/.exec(pathname) ?? [];
    switch (`${method} /${collection}${id && "/:id"}`) {
      case "POST /contacts":
        return json(201, this.#saveContact(crypto.randomUUID(), body));
      case "GET /contacts":
        return json(200, this.#listContacts(searchParams));
      case "GET /contacts/:id":
        return json(200, find(this.#contacts, "Contact", id));
      case "PATCH /contacts/:id":
        return json(
          200,
          this.#saveContact(id, { ...find(this.#contacts, "Contact", id), ...body }),
        );
      case "DELETE /contacts/:id":
        this.#contactsByDetails.delete(detailsKey(find(this.#contacts, "Contact", id)));
        this.#contacts.delete(id);
        return new Response(null, { status: 204 });
      case "POST /messages":
        return json(201, this.#present(this.#send(body)));
      case "GET /messages":
        return json(200, this.#listMessages(searchParams));
      case "GET /messages/:id":
        return json(200, this.#present(find(this.#messages, "Message", id)));
      default:
        return json(404, { message: "No such route" });
    }
  }

  #saveContact(id: string, fields: Fields): ContactRecord {
    const contact = { id, name: required(fields, "name"), phone: required(fields, "phone") };
    if (!/^\+[1-9]\d{1,14}$/.test(contact.phone)) throw badRequest("phone must be in E.164 format");
    if ((this.#contactsByDetails.get(detailsKey(contact))?.id ?? id) !== id) {
      throw badRequest("A contact with this name and phone already exists");
    }
    const before = this.#contacts.get(id);
    if (before) this.#contactsByDetails.delete(detailsKey(before));
    this.#contacts.set(id, contact);
    this.#contactsByDetails.set(detailsKey(contact), contact);
    return contact;
  }

  #send(body: Fields): ApiMessage {
    const message: ApiMessage = {
      id: crypto.randomUUID(),
      from: required(body, "from"),
      content: required(body, "content"),
      to: this.#recipient(fieldsOf(body.to)),
      status: "queued",
      createdAt: new Date().toISOString(),
      deliveredAt: null,
    };
    this.#messages.set(message.id, message);
    this.#options.onSend(message);
    return message;
  }

  #recipient(to: Fields): ContactRecord {
    if (to.id === undefined) {
      return this.#contactsByDetails.get(detailsKey(to)) ??
        this.#saveContact(crypto.randomUUID(), to);
    }
    const contact = this.#contacts.get(required(to, "id"));
    if (!contact) throw badRequest("No contact has the id in to");
    return contact;
  }

  #present({ to, deliveredAt, ...message }: ApiMessage): object {
    return this.#options.specification
      ? { ...message, to: this.#contacts.get(to.id) ?? to, deliveredAt: deliveredAt ?? undefined }
      : { ...message, to: to.id, deliveredAt };
  }

  #listContacts(query: URLSearchParams): object {
    const pageNumber = count(query, "pageIndex", 1);
    const pageSize = count(query, "max", 10);
    const key = this.#options.specification ? "contactsList" : "contacts";
    return { [key]: this.#page(this.#contacts, pageNumber, pageSize), pageNumber, pageSize };
  }

  #listMessages(query: URLSearchParams): object {
    const page = count(query, "page", 1);
    const quantityPerPage = count(query, "limit", 100);
    const records = this.#page(this.#messages, page, quantityPerPage);
    const contacts = Object.fromEntries(records.flatMap(({ to }) => {
      const contact = this.#contacts.get(to.id);
      return contact ? [[contact.id, { name: contact.name, phone: contact.phone }]] : [];
    }));
    return {
      messages: records.map((record) => this.#present(record)),
      data: this.#options.specification ? undefined : { contacts },
      page,
      quantityPerPage,
    };
  }

  #page<T>(records: Map<string, T>, page: number, askedSize: number): T[] {
    const size = Math.min(askedSize, this.#options.maxPageSize);
    const start = (Math.max(page, 1) - 1) * size;
    return [...records.values()].slice(start, start + size);
  }
}

function badRequest(error: string): Response {
  return json(400, { error });
}

function required(fields: Fields, name: string): string {
  const value = textOf(fields[name]);
  if (!value) throw badRequest(`${name} is required`);
  return value;
}

function count(query: URLSearchParams, name: string, fallback: number): number {
  const value = query.get(name) ?? String(fallback);
  if (!/^\d+$/.test(value)) throw badRequest(`${name} must be a whole number`);
  return Number(value);
}

function find<T>(records: Map<string, T>, kind: string, id: string): T {
  const record = records.get(id);
  if (!record) throw json(404, { id, message: `${kind} not found` });
  return record;
}

function detailsKey({ name, phone }: { name?: unknown; phone?: unknown }): string {
  return JSON.stringify([name, phone]);
}
