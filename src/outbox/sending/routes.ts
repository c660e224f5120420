// The ways that a message can go: an outbox's own client, and its fallbacks.

import { check } from "../../core/validate.ts";
import type { Profiles } from "../../inbox/reports.ts";
import type { Tracer } from "../../inbox/tracing.ts";
import { personOf, prefixedChannel, withoutChannel } from "../../model/address.ts";
import type { Provider } from "../../model/events.ts";
import type { SendLimits } from "../../model/limits.ts";
import { channelOf, type MessageRecord } from "../../model/message.ts";
import { MAX_TEXT_LENGTH, type Routing, routingOf } from "../../model/routing.ts";
import type { OptOutScope } from "../../model/senders.ts";
import { edit } from "../../model/transitions.ts";
import { toClient } from "../../providers/adapter.ts";
import type { OutboxClient } from "../../providers/shared/outbox_client.ts";
import { checkChannel, checkedContent } from "../../providers/shared/profile.ts";
import type { Database } from "../../store/database.ts";
import { laneName } from "../../store/outbox/lanes.ts";
import { checkedBody } from "../changes/input.ts";
import type { OutboxOptions } from "../types.ts";
import type { Pacer } from "./pacer.ts";

/** What all the sending of one outbox shares. */
export interface SendPath {
  readonly database: Database;
  readonly queue: string | undefined;
  readonly limits: SendLimits | undefined;
  readonly optOutScope: OptOutScope;
  readonly routes: readonly SendRoute[];
  readonly pacer: Pacer;
  readonly profiles: Profiles;
  readonly tracer?: Tracer;
  /**
   * By account, what the provider last made of this outbox's credentials. The database cannot know
   * that, since another process may have other ones.
   */
  readonly credentials: Map<string, "accepted" | "refused">;
}

/** One way to send: a client, and the sender to use with it. */
export interface SendRoute {
  readonly client: OutboxClient;
  readonly provider: Provider;
  /** The provider's name, with a number after it if an earlier route has another of its accounts. */
  readonly account: string;
  readonly maxRecipients: number;
  /** The sender. Without one, each message keeps its own. */
  readonly from?: string;
}

/** A route for one message, with the names of the lanes that it goes by. */
export interface MessageRoute extends SendRoute {
  readonly lanes: { sender: string; account: string; credentials: string };
}

/** Checks a client and its fallbacks, and lists them in the order in which to try them. */
export function toRoutes({ client, from, fallbacks = [] }: OutboxOptions): SendRoute[] {
  check(client || !fallbacks.length, "fallbacks need a client to fall back from");
  if (!client) return [];
  const given = [{ client, from }, ...fallbacks];
  const clients = [...new Set(given.map((route) => route?.client))];
  const providers = clients.map((each) => toClient(each).provider);
  return given.map((route, index) => {
    const client = toClient(route.client);
    const { provider } = client;
    const maxRecipients = index ? client.maxRecipients : client.maxRecipients || 1;
    check(maxRecipients >= 1, `fallbacks[${index - 1}].client.maxRecipients must be 1 or more`);
    if (route.from !== undefined) client.profile.checkSender?.(route.from);
    const earlier = providers.slice(0, clients.indexOf(route.client));
    const nth = earlier.filter((other) => other === provider).length + 1;
    const account = nth === 1 ? provider : `${provider} ${nth}`;
    return { client, provider, account, maxRecipients, from: route.from };
  });
}

/** Of a provider's routes, the one that has one of these senders, or else the first. */
export function ownRoute(
  routes: readonly SendRoute[],
  provider: Provider,
  ...senders: Array<string | undefined>
): SendRoute | undefined {
  const candidates = routes.filter((route) => route.provider === provider);
  const wanted = senders.flatMap((sender) => sender ? personOf(sender) : []);
  return candidates.find(({ from = "" }) => wanted.includes(personOf(from))) ?? candidates[0];
}

/** The routes for the messages that have this routing, in the order in which to try them. */
export function routesFor(
  { routes, queue }: Pick<SendPath, "routes" | "queue">,
  routing: Routing,
): MessageRoute[] {
  const own = ownRoute(routes, routing.via, routing.from, routing.service);
  if (!own) return [];
  const channel = routing.channel ?? firstChannel(own);
  // A reply comes from the number that was written to, which no other account has.
  const later = routing.isReply ? [] : routes.slice(routes.indexOf(own) + 1);
  const fallbacks = later.filter((route) => keepsChannel(route, channel, routing));
  return [own, ...fallbacks].filter((route) => takesKind(route, routing)).map((route) => {
    const from = route === own ? undefined : route.from;
    const sender = withoutChannel((from ?? routing.from).slice(0, MAX_TEXT_LENGTH));
    const id = { queue, provider: route.provider, account: route.account };
    const lanes = {
      sender: laneName({ ...id, from: sender, channel }),
      account: laneName(id),
      credentials: laneName({ ...id, credentials: true }),
    };
    return { ...route, from, lanes };
  });
}

/** The routes that can carry one message, in the order in which to try them. */
export function routesOf(
  path: Pick<SendPath, "routes" | "queue">,
  message: MessageRecord,
): MessageRoute[] {
  if (message.queue !== path.queue) return [];
  return routesFor(path, routingOf(message)).filter((route) => canCarry(route, message));
}

function takesKind(
  { client }: SendRoute,
  { channel, mediaCount = 0, isTemplate }: Routing,
): boolean {
  const { channels, maxMedia = 0 } = client.profile;
  const hasChannel = channel === undefined || !channels || channels.includes(channel);
  return hasChannel && mediaCount <= maxMedia && (!isTemplate || client.takesTemplates);
}

/**
 * Whether a route can send what a message says, on the channel that the message names. Another
 * provider must pass every check. The message's own may still refuse one that an earlier release
 * stored with fewer checks: it then fails with a reason, and does not wait for ever.
 */
export function canCarry(
  { client, from }: SendRoute,
  message: Pick<MessageRecord, "to" | "from" | "channel" | "body" | "via">,
): boolean {
  const { to, body, via } = message;
  const channel = channelOf(message);
  try {
    checkChannel(client.profile, channel);
    if (body && via !== client.provider) {
      client.profile.checkSender?.(from ?? message.from);
      checkedBody({ ...body.template ? { template: body.template } : body, to, channel }, client);
    }
    if (body && !body.template) checkedContent(client.profile, { ...body, to });
    return !body?.template || client.takesTemplates;
  } catch {
    return false;
  }
}

/** Whether a fallback would send a message on the same channel as its own provider. */
function keepsChannel(route: SendRoute, channel: string, routing: Routing): boolean {
  const forced = prefixedChannel(route.from ?? "");
  if (forced) return forced === channel;
  // A message that names no channel goes by the fallback's first.
  if (!routing.channel) return firstChannel(route) === channel;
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
  path: Pick<SendPath, "routes" | "queue">,
  stored: MessageRecord,
  from: string | undefined,
): MessageRecord | undefined {
  if (stored.queue !== path.queue && stored.state === "pending") return undefined;
  const primary = primaryRoute(path);
  if (routesOf(path, stored).length || !canCarry(primary, stored)) return stored;
  return edit(stored, { via: primary.provider, from: from ?? stored.from });
}
