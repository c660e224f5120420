// When each person last wrote to each address of ours.

import type { InboundEvent, Provider } from "../../model/events.ts";
import { compareText, placeholders, type Query, toKey, toTime } from "../database.ts";
import { addressesOf, personKey } from "../people.ts";

/** Who wrote to which address of ours, and when, in the form in which that is stored. */
export interface LastInbound {
  person: string;
  provider: string;
  recipient: string;
  /** The provider's time. Without one, the time of the commit stands in. */
  at: number | undefined;
}

/** Narrows `inbox.lastInboundAt`. */
export interface InboundFilter {
  /** Only messages through this provider, such as `"sinch-conversation"` for WhatsApp. */
  provider?: Provider;
  /** Only messages to this address of yours. */
  to?: string;
}

/** Prepares an inbound message for {@link recordLastInbound}. */
export async function toLastInbound(event: InboundEvent): Promise<LastInbound> {
  return {
    person: await personKey(event.from),
    provider: await toKey(event.provider),
    recipient: await personKey(event.to),
    at: Date.parse(event.occurredAt ?? "") || undefined,
  };
}

/** Notes when each person last wrote. */
export async function recordLastInbound(
  query: Query,
  messages: readonly LastInbound[],
): Promise<void> {
  const order = (message: LastInbound): string =>
    `${message.person}\t${message.provider}\t${message.recipient}`;
  for (const message of [...messages].sort((a, b) => compareText(order(a), order(b)))) {
    await query(
      `INSERT INTO inbox_senders (address, provider, recipient, wrote_at)
       VALUES (?, ?, ?, coalesce(?, ${query.dialect.now}))
       ON CONFLICT (address, provider, recipient) DO UPDATE SET wrote_at = excluded.wrote_at
       WHERE excluded.wrote_at > inbox_senders.wrote_at`,
      [message.person, message.provider, message.recipient, message.at ?? null],
    );
  }
}

/** When an address last wrote, if it ever has. */
export async function readLastInbound(
  read: Query,
  address: string,
  { provider, to }: InboundFilter,
): Promise<string | undefined> {
  const people = await addressesOf(read, await personKey(address));
  const [row] = await read<{ wrote_at: number | null }>(
    `SELECT max(wrote_at) AS wrote_at FROM inbox_senders
     WHERE address IN (${placeholders(people)})
     AND provider = coalesce(?, provider) AND recipient = coalesce(?, recipient)`,
    [
      ...people,
      provider ? await toKey(provider) : null,
      to ? await personKey(to) : null,
    ],
  );
  return row?.wrote_at ? toTime(row.wrote_at) : undefined;
}
