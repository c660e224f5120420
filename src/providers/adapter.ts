import type { MessagingClient } from "../client/messaging_client.ts";
import { compact, fieldsOf } from "../core/json.ts";
import { check } from "../core/validate.ts";
import { channelOf, validUntil } from "../model/message.ts";
import { fromMessagingClient } from "./messaging/adapter.ts";
import { knownProfile } from "./profiles.ts";
import type { OutboxClient } from "./shared/outbox_client.ts";
import type { Sender } from "./shared/sender.ts";

/** Adapts either kind of client. */
export function toClient(client: MessagingClient | Sender): OutboxClient {
  if (typeof fieldsOf(client).send !== "function") {
    check(fieldsOf(client).messages, "client must be a MessagingClient or a Sender");
    return fromMessagingClient(client as MessagingClient);
  }
  return fromSender(client as Sender);
}

function fromSender(sender: Sender): OutboxClient {
  // A user's `Sender` that has no profile, but has the name of one of our providers, probably wraps
  // our client. It gets that provider's limits and failure codes. It gets no media, since a wrapper
  // may drop a field that it does not know. It may also have its own names for templates and people.
  const known = knownProfile(sender.provider);
  const channels = known?.channels?.includes("sms") ? undefined : known?.channels;
  const unchecked = { checkTemplate: undefined, checkRecipient: undefined };
  return {
    profile: sender.profile ?? { ...known, ...unchecked, channels, maxMedia: 0 },
    provider: sender.provider,
    lookUp: sender.lookUp,
    maxRecipients: sender.maxRecipients,
    takesTemplates: typeof sender.sendTemplate === "function",
    mustPrepare: () => typeof sender.prepare === "function",
    prepare: (_bulk, signal) => sender.prepare?.({ signal }),
    send({ messages, from, reference }, options) {
      const { body, service } = messages[0]!;
      const channel = channelOf(messages[0]!);
      const { template, ...plain } = body!;
      const until = validUntil(messages[0]!, Date.now());
      const expiresAt = until === undefined ? until : new Date(until).toISOString();
      const to = messages.map(({ to }) => to);
      const common = compact({
        from,
        to,
        reference,
        referenceIsUnique: sender.lookUp && true,
        channel,
        service,
        expiresAt,
      });
      if (!template) return sender.send({ ...common, ...plain }, options);
      const { name, language = "", parameters } = template;
      return sender.sendTemplate!({ ...common, template: name, language, parameters }, options);
    },
  };
}
