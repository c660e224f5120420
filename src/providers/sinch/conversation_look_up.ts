// The messages that a Sinch Conversation app has stored. They have no status that can be relied on.

import { compact, type Fields, fieldsOf, textOf } from "../../core/json.ts";
import { pathSegment } from "../../core/validate.ts";
import type { RequestOptions } from "../../http/options.ts";
import { toAddress } from "../../model/address.ts";
import { itemsOf } from "../shared/events.ts";
import type { Get, LookUp, LookUpPage, LookUpRange } from "../shared/look_up.ts";
import { conversationInbound } from "./conversation_webhooks.ts";

/** An app keeps its messages in one of these, depending on its mode. */
const MESSAGE_SOURCES = ["CONVERSATION_SOURCE", "DISPATCH_SOURCE"];

/** The look-ups of one app of the project at this path. */
export function sinchConversationLookUp(get: Get, project: string, appId: string): LookUp {
  /** A cursor is the place of a source in {@link MESSAGE_SOURCES}, and then Sinch's token. */
  async function list<Item>(
    direction: string,
    { since, cursor = "0" }: LookUpRange,
    options: RequestOptions,
    read: (message: Fields) => Item | undefined,
  ): Promise<LookUpPage<Item>> {
    const source = Number(cursor[0]);
    const reply = await get(`${project}/messages`, {
      app_id: appId,
      direction,
      start_time: since,
      messages_source: MESSAGE_SOURCES[source],
      page_size: 1_000,
      page_token: cursor.slice(1) || undefined,
    }, options);
    const token = textOf(reply.next_page_token);
    return {
      // This API leaves out a list that is empty.
      items: itemsOf(reply.messages).flatMap((message) => read(fieldsOf(message)) ?? []),
      next: token ? `${source}${token}` : MESSAGE_SOURCES[source + 1] && `${source + 1}`,
    };
  }

  return {
    // The app decides the sender, whatever a message's `from` says.
    sender: appId,
    listInbound: (range, options) =>
      list("TO_APP", range, options, (message) => conversationInbound({ message })),

    listSends: (request, options) =>
      list("TO_CONTACT", request, options, ({ id, channel_identity, metadata }) => {
        const to = toAddress(fieldsOf(channel_identity).identity);
        const isOurs = typeof id === "string" && metadata === request.reference;
        return isOurs && to ? { messageId: id, to, reference: request.reference } : undefined;
      }),

    async inspect(_from, options) {
      const app = `${project}/apps/${pathSegment("appId", appId)}`;
      const { processing_mode: mode, dispatch_retention_policy } = await get(app, {}, options);
      // This API leaves out a 0, which is the default in dispatch mode, and stores nothing.
      const storesInbound = mode === "DISPATCH"
        ? Number(fieldsOf(dispatch_retention_policy).ttl_days) > 0
        : mode === "CONVERSATION" || undefined;
      // Each webhook comes with its secret, so nothing but its target may leave this function.
      const webhooks = itemsOf((await get(`${app}/webhooks`, {}, options)).webhooks).map(fieldsOf);
      const inbound = webhooks.filter(({ triggers }) =>
        itemsOf(triggers).includes("MESSAGE_INBOUND")
      );
      const inboundUrls = inbound.flatMap(({ target }) => textOf(target) ?? []);
      return compact({ inboundUrls, storesInbound });
    },
  };
}
