import { classifyKeyword, type Keyword } from "../sms/keywords.ts";
import type { InboundEvent, Provider } from "../webhooks/events.ts";
import { toAddress } from "../webhooks/normalize.ts";
import { compareText, type Dialect, type Query, toKey, toTime } from "./database.ts";

/** What an inbound message says about its sender, in the form in which it is stored. */
export interface Heard {
  address: string;
  provider: string;
  recipient: string;
  /** The provider's time. Without one, the time of the commit stands in. */
  at: number | null;
  keyword: Keyword | undefined;
}

/** Narrows `inbox.lastInboundAt`. */
export interface InboundFilter {
  /** Only messages through this provider, such as `"sinch-conversation"` for WhatsApp. */
  provider?: Provider;
  /** Only messages to this address of yours. */
  to?: string;
}

/** The form in which an address is stored and looked up. */
export function addressKey(address: string | undefined): string | Promise<string> {
  return toKey(toAddress(address) ?? "");
}

/** Prepares an inbound message for {@link recordSenders}. */
export async function toHeard(event: InboundEvent): Promise<Heard> {
  return {
    address: await addressKey(event.from),
    provider: await toKey(event.provider),
    recipient: await addressKey(event.to),
    at: Date.parse(event.occurredAt ?? "") || null,
    keyword: event.intent ?? classifyKeyword(event.content),
  };
}

/**
 * Notes when each sender wrote, and whether they opted out or in. `messages` are in arrival order.
 */
export async function recordSenders(
  query: Query,
  { now }: Dialect,
  messages: readonly Heard[],
): Promise<void> {
  const order = (heard: Heard): string => `${heard.address}\t${heard.provider}\t${heard.recipient}`;
  for (const heard of [...messages].sort((a, b) => compareText(order(a), order(b)))) {
    await query(
      `INSERT INTO inbox_senders (address, provider, recipient, wrote_at)
       VALUES (?, ?, ?, coalesce(?, ${now}))
       ON CONFLICT (address, provider, recipient) DO UPDATE SET wrote_at = excluded.wrote_at
       WHERE excluded.wrote_at > inbox_senders.wrote_at`,
      [heard.address, heard.provider, heard.recipient, heard.at],
    );
  }

  const decisions = messages.filter(({ keyword }) => keyword === "opt-out" || keyword === "opt-in");
  for (
    const { address, provider, at, keyword } of decisions.sort((a, b) =>
      compareText(a.address, b.address)
    )
  ) {
    // The newest wins. A tie goes to the opt-out or, with no time from the provider, to the later
    // arrival.
    const newer = keyword === "opt-out" || at === null ? ">=" : ">";
    await query(
      `INSERT INTO inbox_opt_outs (address, opted_out, decided_at, source)
       VALUES (?, ?, coalesce(?, ${now}), ?)
       ON CONFLICT (address) DO UPDATE
       SET opted_out = excluded.opted_out, decided_at = excluded.decided_at, source = excluded.source
       WHERE excluded.decided_at ${newer} inbox_opt_outs.decided_at`,
      [address, Number(keyword === "opt-out"), at, provider],
    );
  }
}

/** When an address last wrote, if it ever has. */
export async function readLastInbound(
  read: Query,
  address: string,
  { provider, to }: InboundFilter,
): Promise<string | undefined> {
  const [row] = await read<{ wrote_at: number | null }>(
    `SELECT max(wrote_at) AS wrote_at FROM inbox_senders
     WHERE address = ? AND provider = coalesce(?, provider) AND recipient = coalesce(?, recipient)`,
    [
      await addressKey(address),
      provider ? await toKey(provider) : null,
      to ? await addressKey(to) : null,
    ],
  );
  return row?.wrote_at ? toTime(row.wrote_at) : undefined;
}
