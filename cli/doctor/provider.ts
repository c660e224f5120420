// The checks that ask the provider.

import { ApiError } from "@messaging/sdk";
import type { MessagingClient, RequestOptions } from "@messaging/sdk";
import type { AccountFacts, Sender } from "@messaging/sdk/outbox";
import type { ConfiguredProvider } from "../../app/clients.ts";
import { createClient } from "../../app/outbox.ts";
import { CHECK_TIMEOUT_MS, type Finding, findingsOf, withoutCredentials } from "./finding.ts";

/** Signed timestamps and the order of a STOP and a START depend on the clock. */
const MAX_CLOCK_ERROR_MS = 30_000;

/**
 * Checks the credentials, the sender, where inbound messages go, and the clock. `route` is where
 * they should go.
 */
export async function checkProvider(
  { sending, label, explain }: ConfiguredProvider,
  route: string | undefined,
): Promise<Finding[]> {
  const { provider, from } = sending;
  let aheadMs = NaN;
  const onResponse = ({ headers }: { headers?: Headers }): void => {
    aheadMs = Date.now() - Date.parse(headers?.get("date") ?? "");
  };
  const credentials = findingsOf("credentials");
  let facts: AccountFacts | undefined;
  let access = credentials.ok(`${label} accepts them`);
  try {
    facts = await inspect(
      await createClient({ ...sending, options: { ...sending.options, onResponse } }),
      from,
    );
  } catch (error) {
    // A key that may only send is a sound set-up, except that reconciling cannot use it.
    access = error instanceof ApiError && error.status === 403
      ? credentials.unknown(
        `${label} does not let them read, so reconciling will fail: ${explain(error)}`,
      )
      : credentials.fault(explain(error));
  }
  const unasked = facts
    ? `${provider} cannot be asked that${from ? ` for ${from}` : ""}`
    : "Not asked, since the credentials did not work";
  return [
    access,
    checkSender(from, facts, unasked),
    checkInbound(facts, route, unasked),
    checkClock(aheadMs),
  ];
}

async function inspect(
  client: MessagingClient | Sender,
  from: string | undefined,
): Promise<AccountFacts> {
  const options: RequestOptions = { timeoutMs: CHECK_TIMEOUT_MS, maxRetries: 0 };
  if ("send" in client) return await client.lookUp!.inspect!(from, options);
  await client.messages.list({ pageSize: 1 }, options);
  return {};
}

function checkSender(
  from: string | undefined,
  facts: AccountFacts | undefined,
  unasked: string,
): Finding {
  const { ok, fault, unknown } = findingsOf("sender");
  if (!from) return unknown("SEND_FROM is not set, so each message must name its sender");
  if (/^[a-z ]+$/i.test(from) && facts?.ownsSender === undefined) {
    return unknown(
      `${from} is a name, which cannot be looked up, and to which nobody can reply STOP`,
    );
  }
  if (facts?.ownsSender === undefined) return unknown(unasked);
  return facts.ownsSender
    ? ok(`${from} is the account's`)
    : fault(`${from} is not among the account's numbers: check SEND_FROM`);
}

function checkInbound(
  facts: AccountFacts | undefined,
  route: string | undefined,
  unasked: string,
): Finding {
  const { ok, fault, unknown } = findingsOf("inbound");
  const targets = facts?.inboundUrls?.map(withoutCredentials);
  if (!targets) return unknown(unasked);
  const wanted = route && withoutCredentials(route);
  if (wanted && targets.includes(wanted)) {
    return ok(`The provider posts inbound messages to ${wanted}`);
  }
  const where = targets.length ? `to ${targets.join(", ")}` : "nowhere";
  const found = `The provider posts inbound messages ${where}`;
  if (!wanted && targets.length) return unknown(`${found}. Set PUBLIC_URL to have that checked`);
  return fault(
    `${found}, so a STOP would be missed. In its console, set the URL to ` +
      `${wanted ?? "this server's route"}, unless a pool of senders overrides it`,
  );
}

function checkClock(aheadMs: number): Finding {
  const { ok, fault, unknown } = findingsOf("clock");
  if (Number.isNaN(aheadMs)) return unknown("The provider gave no time to compare with");
  if (Math.abs(aheadMs) <= MAX_CLOCK_ERROR_MS) return ok("It agrees with the provider's");
  const seconds = Math.round(Math.abs(aheadMs) / 1000);
  const side = aheadMs > 0 ? "ahead of" : "behind";
  return fault(`This machine is ${seconds} s ${side} the provider: turn on time synchronisation`);
}
