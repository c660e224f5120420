import { sha256Hex, toText } from "../../core/bytes.ts";
import { type Fields, fieldsOf, parseJson } from "../../core/json.ts";
import type { Provider, WebhookEvent } from "../../model/events.ts";
import { eventKey, isTooDeep } from "../../webhooks/normalize.ts";
import type { WebhookRequest, WebhookSource } from "../../webhooks/source.ts";
import type { Authentication } from "./credentials.ts";
import { otherEvent, type OtherFields } from "./events.ts";

/** What differs between providers that post JSON. */
export interface JsonProvider extends Authentication {
  provider: Provider;
  /** An id that is the key of the request's one event, for a provider whose payloads repeat. */
  deliveryId?(request: WebhookRequest): Promise<string>;
  /** The payload's events, with `undefined` for each part that is not understood. */
  read?(payload: Fields, deliveryId?: string): Array<WebhookEvent | undefined>;
  /** Describes a payload that `read` did not fully understand. */
  describe(payload: Fields, request: WebhookRequest): OtherFields;
}

/**
 * Builds a source that never refuses an authentic request, since a provider may drop a callback for
 * good on a 4xx. What it does not understand, even text that is not JSON, becomes an `other` event.
 */
export function jsonSource(
  { provider, verify, challenge, deliveryId, read, describe }: JsonProvider,
): WebhookSource {
  return {
    provider,
    verify,
    challenge,
    async parse(request) {
      const text = toText(request.body);
      const json = parseJson(text);
      const raw = json === undefined || isTooDeep(json) ? text : json;
      const delivery = await deliveryId?.(request);
      const found = read?.(fieldsOf(raw), delivery) ?? [];
      const events = found.filter((event) => event !== undefined);
      if (!events.length || events.length < found.length) {
        const fields = describe(fieldsOf(raw), request);
        const id = fields.id ?? await sha256Hex(request.body);
        events.push(otherEvent(provider, raw, { ...fields, id }));
      }
      return delivery
        ? events.map((event) => ({ ...event, key: eventKey(provider, delivery) }))
        : events;
    },
  };
}
