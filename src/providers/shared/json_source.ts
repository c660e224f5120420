import { sha256Hex, toText } from "../../core/bytes.ts";
import { type Fields, fieldsOf, parseJson } from "../../core/json.ts";
import type { Provider, WebhookEvent } from "../../webhooks/events.ts";
import { isTooDeep } from "../../webhooks/normalize.ts";
import type { WebhookRequest, WebhookSource } from "../../webhooks/source.ts";
import { otherEvent, type OtherFields } from "./events.ts";
import type { Verify } from "./signatures.ts";

/** What differs between providers that post JSON. */
export interface JsonProvider {
  provider: Provider;
  verify: Verify;
  /** The payload's events, with `undefined` for each part that is not understood. */
  read?(payload: Fields): Array<WebhookEvent | undefined>;
  /** Describes a payload that `read` did not fully understand. */
  describe(payload: Fields, request: WebhookRequest): OtherFields;
}

/**
 * Builds a source that never refuses an authentic request, since a provider may drop a callback for
 * good on a 4xx. What it does not understand, even text that is not JSON, becomes an `other` event.
 */
export function jsonSource({ provider, verify, read, describe }: JsonProvider): WebhookSource {
  return {
    provider,
    verify,
    async parse(request) {
      const text = toText(request.body);
      const json = parseJson(text);
      const raw = json === undefined || isTooDeep(json) ? text : json;
      const found = read?.(fieldsOf(raw)) ?? [];
      const events = found.filter((event) => event !== undefined);
      if (events.length && events.length === found.length) return events;
      const fields = describe(fieldsOf(raw), request);
      const id = fields.id ?? await sha256Hex(request.body);
      return [...events, otherEvent(provider, raw, { ...fields, id })];
    },
  };
}
