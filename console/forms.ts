// Forms: their fields, and how they are read.

import type { Context } from "hono";
import { html } from "hono/html";
import { ValidationError } from "@messaging/sdk";
import type { Content, Html } from "./layout.ts";

/** What was typed into a form. */
export type Form = Readonly<Partial<Record<string, string>>>;

/** A form that came back, with what was typed and what is wrong with it. */
export interface FormError {
  form: Form;
  field: string;
  message: string;
}

/** One field of a form. */
export interface Field {
  name: string;
  label: string;
  value?: string;
  /** An input's type, or `"lines"` for a box with several. */
  type?: string;
  isRequired?: boolean;
}

/** Reads the form of a POST. Browsers send a line break as two characters. */
export async function readForm(c: Context): Promise<Form> {
  const pairs = [...new URLSearchParams(await c.req.text())];
  return Object.fromEntries(pairs.map(([name, value]) => [name, value.replaceAll("\r\n", "\n")]));
}

/** Makes a refusal of the input into a mistake in a field, and throws any other error. */
export function toFormError(c: Context, error: unknown, form: Form, field: string): FormError {
  if (!(error instanceof ValidationError)) throw error;
  c.status(422);
  // A fault in one item of a list, such as `mediaUrls[1]`, belongs to the list's field.
  const [named = ""] = error.field?.split("[") ?? [];
  return { form, field: Object.hasOwn(form, named) ? named : field, message: error.message };
}

/** A labelled field. After a mistake it has what was typed, and the error if that is its own. */
export function field(
  { name, label, value, type = "text", isRequired }: Field,
  formError?: FormError,
): Html {
  const typed = formError?.form[name] ?? value;
  const error = formError?.field === name &&
    html`<span class="error" role="alert">${formError.message}</span>`;
  const rules = html`aria-invalid="${`${Boolean(error)}`}" ${isRequired && "required"}`;
  const control = type === "lines"
    ? html`<textarea name="${name}" rows="3" ${rules}>${typed}</textarea>`
    : html`<input name="${name}" type="${type}" value="${typed}" ${rules}>`;
  return html`<label class="grow">${label} ${control} ${error}</label>`;
}

/** Fields that the form carries unseen. */
export function hidden(values: Form): Html[] {
  return Object.entries(values).flatMap(([name, value]) =>
    value ? html`<input type="hidden" name="${name}" value="${value}">` : []
  );
}

/** A button that posts to an address. */
export function postButton(action: string, label: string, values: Form = {}): Html {
  const button = html`<button>${label}</button>`;
  return html`<form method="post" action="${action}">${hidden(values)} ${button}</form>`;
}

/** The list to choose a `state` from. */
export function stateSelect(values: readonly string[], chosen: string | undefined): Html {
  const options = values.map((value) =>
    html`<option ${chosen === value && "selected"}>${value}</option>`
  );
  const list = html`<select name="state"><option value="">any</option>${options}</select>`;
  return html`<label>State ${list}</label>`;
}

/** Names the zone of a form's times. The script changes UTC to the reader's own. */
export function zoneField(zone = "UTC"): Html {
  return html`<small>${hidden({ zone })} Time zone: <span class="zone">${zone}</span></small>`;
}

/** The moment that a field's date, or date and time, stands for in the form's zone. */
export function momentIn(form: Form, name: string): Date | undefined {
  const { [name]: typed, zone = "UTC" } = form;
  if (!typed) return undefined;
  try {
    // When the clocks change, a time may be skipped or come twice. A day still has one start.
    const disambiguation = typed.includes("T") ? "reject" : "compatible";
    const moment = Temporal.PlainDateTime.from(typed).toZonedDateTime(zone, { disambiguation });
    return new Date(moment.epochMilliseconds);
  } catch {
    const error = new ValidationError(`${typed} is not one single time in ${zone}`);
    throw Object.assign(error, { field: name });
  }
}

/** The one search box, which leads to the page of messages. */
export function searchForm(query: string | undefined, filters?: Content): Html {
  const label = "Number, its last digits, words, key or message id";
  return html`
    <form class="bar" role="search" action="/messages">
      ${field({ name: "q", label, value: query, type: "search" })} ${filters}
      <button class="primary">Search</button>
    </form>
  `;
}
