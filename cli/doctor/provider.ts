// The checks that ask the provider.

import { ApiError } from "@messaging/sdk";
import type { MessagingClient, RequestOptions } from "@messaging/sdk";
import type { AccountFacts, Sender } from "@messaging/sdk/outbox";
import { toE164 } from "@messaging/sdk/sms";
import type { ConfiguredProvider } from "../../app/clients.ts";
import { createClient } from "../../app/outbox.ts";
import { CLIENTS } from "../../app/providers/mod.ts";
import { counted, errorText } from "../../app/text.ts";
import { CHECK_TIMEOUT_MS, type Finding, findingsOf, withoutCredentials } from "./finding.ts";

/** Signed timestamps and the order of a STOP and a START depend on the clock. */
const MAX_CLOCK_ERROR_MS = 30_000;

/** Each number of a pool costs several requests. */
const MAX_POOL_NUMBERS = 10;
/** Twilio's code for what a restricted key may not read. It comes with a 401. */
const NOT_PERMITTED = 70051;

/**
 * Checks the credentials, the sender, where inbound messages go and whether they are kept, and the
 * clock. `route` is where they should go, and `publicKeys` are those with which it verifies them.
 */
export async function* checkProvider(
  { sending, label, explain }: ConfiguredProvider,
  route: string | undefined,
  publicKeys?: readonly string[],
): AsyncGenerator<Finding> {
  const { provider, from } = sending;
  let aheadMs = NaN;
  const onResponse = ({ headers }: { headers?: Headers }): void => {
    aheadMs = Date.now() - Date.parse(headers?.get("date") ?? "");
  };
  const client = await createClient({ ...sending, options: { ...sending.options, onResponse } });
  // A failure to read about one sender says nothing against the credentials.
  const ask = async (sender: string): Promise<AccountFacts> => ({
    unanswered: `${provider} cannot be asked that for ${sender}`,
    ...await inspect(client, sender).catch((error: unknown) => ({
      unanswered: `${provider} did not tell about ${sender}: ${errorText(error)}`,
    })),
  });

  const credentials = findingsOf("credentials");
  let facts: AccountFacts;
  try {
    const answer = await inspect(client, undefined);
    facts = { unanswered: `${provider} cannot be asked that`, ...answer };
    yield answer
      ? credentials.ok(`${label} accepts them`)
      : credentials.unknown(`${label} has no way to try these without sending`);
    if (from) facts = { ...facts, ...await ask(from) };
  } catch (error) {
    facts = { unanswered: "Not asked, since the credentials did not work" };
    // A key that may only send is a sound set-up, except that reconciling cannot use it.
    yield isNotPermitted(error)
      ? credentials.unknown(
        `${label} does not let them read, so reconciling will fail: ${errorText(error)}`,
      )
      : credentials.fault(explain(error));
  }
  yield checkSender(from, facts);
  if (facts.poolNumbers?.length) yield* checkPool(facts.poolNumbers, ask, route);
  else yield checkInbound(facts, route);
  if (facts.storesInbound === false) {
    yield findingsOf("retention").fault(
      `${provider} stores no inbound messages for this sender, so missed STOPs cannot be ` +
        "recovered: in its console, give an app a retention period, or a service an inbound URL",
    );
  }
  yield* facts.faults?.map(findingsOf("account").fault) ?? [];
  if (publicKeys) yield checkPublicKey(publicKeys, facts);
  const caveats = CLIENTS.get(provider)!.caveats?.(sending.options) ?? {};
  for (const [check, detail] of Object.entries(caveats)) yield findingsOf(check).unknown(detail);
  yield checkClock(aheadMs);
}

function isNotPermitted(error: unknown): boolean {
  return error instanceof ApiError &&
    (error.status === 403 || Object(error.body).code === NOT_PERMITTED);
}

/** Gives nothing if the client has no way to ask. */
async function inspect(
  client: MessagingClient | Sender,
  from: string | undefined,
): Promise<AccountFacts | undefined> {
  const options: RequestOptions = { timeoutMs: CHECK_TIMEOUT_MS, maxRetries: 0 };
  if ("send" in client) {
    await client.prepare?.(options);
    return await client.lookUp?.inspect?.(from, options);
  }
  await client.messages.list({ pageSize: 1 }, options);
  return {};
}

function checkSender(from: string | undefined, { ownsSender, unanswered }: AccountFacts): Finding {
  const { ok, fault, unknown } = findingsOf("sender");
  if (!from) return unknown("SEND_FROM is not set, so each message must name its sender");
  const mistake = mistakeInNumber(from.replace(/^\w+:/, ""));
  if (mistake) return fault(`SEND_FROM: ${mistake}`);
  if (ownsSender !== undefined) {
    return ownsSender
      ? ok(`${from} is the account's`)
      : fault(`${from} is not among the account's senders: check SEND_FROM`);
  }
  return unknown(
    /^[a-z ]+$/i.test(from)
      ? `${from} is a name, which cannot be looked up, and to which nobody can reply STOP`
      : unanswered!,
  );
}

/** Names and short codes pass, and so do digits that are too many for a national number. */
function mistakeInNumber(address: string): string | undefined {
  if (/\p{L}|^\d{1,7}$|^[1-9]\d{10,14}$/u.test(address) && address[0] !== "+") return undefined;
  try {
    toE164(address);
    return undefined;
  } catch (error) {
    return errorText(error);
  }
}

async function* checkPool(
  numbers: readonly string[],
  ask: (sender: string) => Promise<AccountFacts>,
  route: string | undefined,
): AsyncGenerator<Finding> {
  for (const number of numbers.slice(0, MAX_POOL_NUMBERS)) {
    const finding = checkInbound(await ask(number), route);
    yield { ...finding, detail: `${number}: ${finding.detail}` };
  }
  const left = numbers.length - MAX_POOL_NUMBERS;
  if (left > 0) {
    yield findingsOf("inbound").unknown(`Not asked about ${counted(left, "more number")}`);
  }
}

function checkInbound(
  { inboundUrls, unanswered }: AccountFacts,
  route: string | undefined,
): Finding {
  const { ok, fault, unknown } = findingsOf("inbound");
  const targets = inboundUrls?.map(withoutCredentials);
  if (!targets) return unknown(unanswered!);
  const wanted = route && withoutCredentials(route);
  if (wanted && targets.includes(wanted)) {
    return ok(`The provider posts inbound messages to ${wanted}`);
  }
  const found = `The provider posts inbound messages`;
  const remedy = `a STOP would be missed. In its console, set the URL to ${
    wanted ?? "this server's route"
  }`;
  if (!targets.length) return fault(`${found} nowhere, so ${remedy}`);
  const shared = "If another installation is there, such as production, leave the URL and use " +
    "another sender or RECONCILE_INTERVAL_MS=0: reconciling would have its customers answered twice";
  return wanted
    ? fault(`${found} to ${targets.join(", ")}, so ${remedy}. ${shared}`)
    : unknown(`${found} to ${targets.join(", ")}. Set PUBLIC_URL to have that checked. ${shared}`);
}

function checkPublicKey(ours: readonly string[], { publicKey }: AccountFacts): Finding {
  const { ok, fault, unknown } = findingsOf("public key");
  if (!publicKey) return unknown("The provider did not tell which key it signs with");
  return ours.some((key) => key.trim() === publicKey)
    ? ok("It is the account's")
    : fault(`It is not the account's, so a STOP would be refused: set it to ${publicKey}`);
}

function checkClock(aheadMs: number): Finding {
  const { ok, fault, unknown } = findingsOf("clock");
  if (Number.isNaN(aheadMs)) return unknown("The provider gave no time to compare with");
  if (Math.abs(aheadMs) <= MAX_CLOCK_ERROR_MS) return ok("It agrees with the provider's");
  const seconds = Math.round(Math.abs(aheadMs) / 1000);
  const side = aheadMs > 0 ? "ahead of" : "behind";
  return fault(`This machine is ${seconds} s ${side} the provider: turn on time synchronisation`);
}
