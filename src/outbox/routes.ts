import { check } from "../core/validate.ts";
import { prefixedChannel } from "../model/address.ts";
import type { Provider } from "../model/events.ts";
import { channelOf, type MessageRecord } from "../model/message.ts";
import { edit } from "../model/transitions.ts";
import { toClient } from "../providers/adapter.ts";
import type { OutboxClient } from "../providers/shared/outbox_client.ts";
import { checkChannel, checkedContent } from "../providers/shared/profile.ts";
import type { OutboxOptions } from "./types.ts";

/** One way to send: a client, and the sender to use with it. */
export interface SendRoute {
  readonly client: OutboxClient;
  readonly provider: Provider;
  readonly maxRecipients: number;
  /** The sender. Without one, each message keeps its own. */
  readonly from?: string;
}

/** Checks a client and its fallbacks, and lists them in the order in which to try them. */
export function toRoutes({ client, from, fallbacks = [] }: OutboxOptions): SendRoute[] {
  check(client || !fallbacks.length, "fallbacks need a client to fall back from");
  if (!client) return [];
  const first = toClient(client);
  return [
    { client: first, provider: first.provider, maxRecipients: first.maxRecipients || 1, from },
    ...fallbacks.map((fallback, index) => {
      const client = toClient(fallback?.client);
      const { provider, maxRecipients } = client;
      check(maxRecipients >= 1, `fallbacks[${index}].client.maxRecipients must be 1 or more`);
      return { client, provider, maxRecipients, from: fallback.from };
    }),
  ];
}

/** The routes that can carry a message, in the order in which to try them, each with its sender. */
export function routesFor(
  routes: readonly SendRoute[],
  message: MessageRecord,
): Array<Required<SendRoute>> {
  const { via, from, answers } = message;
  const own = routes.findIndex(({ provider }) => provider === via);
  if (own < 0) return [];
  // A reply comes from the number that was written to, which no other provider has.
  const fallbacks = answers ? [] : routes.slice(own + 1);
  const channel = channelOf(message) ?? firstChannel(routes[own]!);
  return [
    ...canCarry(routes[own]!, message) ? [{ ...routes[own]!, from }] : [],
    ...fallbacks.filter((route) =>
      canCarry(route, message) && keepsChannel(route, channel, message)
    )
      .map((route) => ({ ...route, from: route.from ?? from })),
  ];
}

/** Whether a route can send what a message says, on the channel that the message names. */
export function canCarry(
  { client }: SendRoute,
  message: Pick<MessageRecord, "to" | "from" | "channel" | "body">,
): boolean {
  const { to, body } = message;
  try {
    checkChannel(client.profile, channelOf(message));
    if (body && !body.template) checkedContent(client.profile, { ...body, to });
    return !body?.template || client.takesTemplates;
  } catch {
    return false;
  }
}

/** Whether a fallback would send a message on the same channel as its own provider. */
function keepsChannel(route: SendRoute, channel: string, message: MessageRecord): boolean {
  const forced = prefixedChannel(route.from ?? "");
  if (forced) return forced === channel;
  // A message that names no channel goes by the fallback's first.
  if (!channelOf(message)) return firstChannel(route) === channel;
  return (route.client.profile.channels ?? ["sms"]).includes(channel);
}

function firstChannel({ client }: SendRoute): string {
  return client.profile.channels?.[0] ?? "sms";
}

/** The route of an outbox's own client. */
export function primaryRoute({ routes: [route] }: { routes: readonly SendRoute[] }): SendRoute {
  check(route, "This outbox has no client, so it can only read");
  return route;
}

/**
 * Takes over a pending message that was meant for a provider which this outbox does not have.
 * Another queue's message is never taken, since that queue may stand for another account.
 */
export function takeOver(
  path: { routes: readonly SendRoute[]; queue: string | undefined },
  stored: MessageRecord,
  from: string | undefined,
): MessageRecord | undefined {
  if (stored.queue !== path.queue && stored.state === "pending") return undefined;
  const primary = primaryRoute(path);
  if (routesFor(path.routes, stored).length || !canCarry(primary, stored)) return stored;
  return edit(stored, { via: primary.provider, from: from ?? stored.from });
}
