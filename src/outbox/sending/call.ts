// Sends one message while its caller waits: for each route, the open ones first, it claims the
// message, makes the request and records the result.

import { sleep } from "../../core/timing.ts";
import type { LimitName } from "../../model/limits.ts";
import type { MessageRecord } from "../../model/message.ts";
import type { Query } from "../../store/database.ts";
import { changeMessages } from "../../store/outbox/changes.ts";
import { cancelSuperseded } from "../../store/outbox/collapse.ts";
import { Lanes } from "../../store/outbox/lanes.ts";
import { findMessages } from "../../store/outbox/rows.ts";
import { type Candidate, claim, type ClaimedRequest } from "./claim.ts";
import { Lease } from "./lease.ts";
import { firstOpening, isProbeDue, lanesOf, type Opening, shouldReadFirst } from "./openings.ts";
import { recordAlone, type RecordedRequest, release } from "./record.ts";
import { prepareClient, unprepared } from "./request.ts";
import { type MessageRoute, routesOf, type SendPath } from "./routes.ts";
import { tracedRequest } from "./spans.ts";

/** How often a call checks whether another's request for the same key has ended. */
const POLL_MS = 50;

/** What a call has made of a message. */
export interface CallResult {
  message: MessageRecord;
  /** Whether this call stored it. */
  created?: boolean;
  /** The reference of this call's latest request. */
  reference?: string;
  /** The limit that its latest claim ran into. */
  limit?: LimitName;
}

/** What a call has waited for, so that its next claim on this lane need not. */
interface Readiness {
  lane: string;
  failure?: { error: unknown };
}

/**
 * Stores a message unless its key is stored, and sends it if it may go now. If another call or a
 * worker is sending it, this waits for that request to end. It rejects if the message certainly did
 * not go out on any route.
 *
 * `revise` gives a message that was stored before as this caller wants it sent, or `undefined` to
 * leave it alone. It may be called more than once.
 */
export async function sendNow(
  path: SendPath,
  message: MessageRecord,
  revise: (stored: MessageRecord) => MessageRecord | undefined = (stored) => stored,
): Promise<CallResult> {
  const call: CallResult = { message };
  /** The error that each lane has given. */
  const errors = new Map<string, unknown>();
  const untried = (message: MessageRecord): MessageRoute[] =>
    routesOf(path, message).filter(({ lanes }) => !errors.has(lanes.sender));
  let readiness: Readiness | undefined;
  let requests: readonly ClaimedRequest[] = [];

  /** Claims the message. It returns an opening if that needs a wait first. */
  async function claimNext(query: Query): Promise<Opening | undefined> {
    const changes = await changeMessages(query, [call.message], (current) => current);
    const { before, after: stored } = changes.get(message.key)!;
    if (!before) await cancelSuperseded(query, stored);
    call.created ||= !before;
    call.message = stored;
    const isOwn = !before || call.reference && call.reference === stored.attempts.at(-1)?.reference;
    const wanted = isOwn ? stored : revise(stored);
    if (wanted?.state !== "pending") return undefined;

    const lanes = new Lanes(query, path.queue);
    const opening = await chooseOpening(path, lanes, untried(wanted));
    const isReady = opening && readiness?.lane === opening.route.lanes.sender;
    const hasTurn = opening && !isReady && !mustPrepare(opening) && path.pacer.take(1, false) > 0;
    const candidate: Candidate = { before: stored, after: wanted };
    const plan = { opening: isReady || hasTurn ? opening : undefined, candidates: [candidate] };
    ({ requests } = await claim(query, path, lanes, [plan]));
    if ((readiness || hasTurn) && !requests.length) path.pacer.giveBack(1);
    call.message = candidate.after;
    call.limit = candidate.limit;
    return candidate.isLeftOut ? opening : undefined;
  }

  while (true) {
    requests = [];
    const toWaitFor = await path.database.transaction(claimNext).catch(async (error: unknown) => {
      await release(path, requests, error);
      throw error;
    });
    const [request] = requests;
    const { failure } = readiness ?? {};
    // A message that has to wait is stored by now, so it can be read or cancelled meanwhile.
    readiness = toWaitFor && await getReady(path, toWaitFor);
    if (readiness) continue;

    if (request) {
      const { messages, outcomes, sharedFailure } = await send(path, request, failure);
      call.message = messages[0]!;
      call.reference = request.reference;
      const isUnsent = [...outcomes, call.message].every(({ state }) => state === "pending");
      if (isUnsent && sharedFailure) errors.set(request.route.lanes.sender, sharedFailure.error);
      if (isUnsent && !untried(call.message).length) throw [...errors.values()][0];
      if (isUnsent) continue;
    }
    if (call.message.state !== "sending") return call;
    await waitWhileSending(path, call.message.key);
  }
}

/** The first route that is open. With none, the caller still gets a request, on the first. */
async function chooseOpening(
  path: SendPath,
  lanes: Lanes,
  routes: readonly MessageRoute[],
): Promise<Opening | undefined> {
  await lanes.load(routes.flatMap((route) => lanesOf(path, route)));
  const seen = firstOpening(path, lanes, routes, { isCall: true });
  if (seen && isProbeDue(seen)) await lanes.lock();
  const opening = firstOpening(path, lanes, routes, { isCall: true });
  if (!opening || opening.at <= Date.now()) return opening;
  return firstOpening(path, lanes, routes.slice(0, 1));
}

/** A read comes first only where a fallback could then take the message. */
function readsFirst(opening: Opening): boolean {
  return opening.fallbacks.length > 0 && shouldReadFirst(opening);
}

function mustPrepare(opening: Opening): boolean {
  return opening.route.client.mustPrepare(false) || readsFirst(opening);
}

/** All the waiting comes before the claim, so that the claim is fresh when its request starts. */
async function getReady({ pacer }: SendPath, opening: Opening): Promise<Readiness> {
  const { client, lanes } = opening.route;
  const failure = await prepareClient(client, { bulk: false, readFirst: readsFirst(opening) })
    .then(() => undefined, (error: unknown) => ({ error }));
  await pacer.turn();
  return { lane: lanes.sender, failure };
}

/** Makes a claimed request and records it. A client that failed to prepare is not asked. */
async function send(
  path: SendPath,
  request: ClaimedRequest,
  failure: Readiness["failure"],
): Promise<RecordedRequest> {
  const lease = new Lease(path, request, request.claimedAt);
  try {
    const result = failure
      ? unprepared(request, failure.error)
      : await tracedRequest(path.tracer, request, lease);
    return (await recordAlone(path, [{ ...request, ...result }]))[0]!;
  } finally {
    lease.end();
  }
}

async function waitWhileSending({ database }: SendPath, key: string): Promise<void> {
  do await sleep(POLL_MS); while (
    (await findMessages(database.read, [key]))[0]?.state === "sending"
  );
}
