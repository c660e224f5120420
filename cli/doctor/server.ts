// The checks that ask the running server.

import type { Inbox } from "@messaging/sdk/inbox";
import { IDENTIFY_HEADER, TRIAL_HEADER } from "../../app/identify.ts";
import { errorText } from "../../app/text.ts";
import { CHECK_TIMEOUT_MS, type Finding, findingsOf, withoutCredentials } from "./finding.ts";
import type { Route } from "./set_up.ts";
import { trialRequests } from "./signatures.ts";

/** Asks the route at the public address which inbox it stores in. */
export async function checkPublicUrl(
  route: string | undefined,
  inbox: Inbox | undefined,
): Promise<Finding> {
  const { unknown } = findingsOf("public URL");
  if (!route) {
    return unknown("PUBLIC_URL is not set, so reports go only where the provider's account says");
  }
  return (await identify(withoutCredentials(route), inbox)).finding;
}

/** Tries a route's credentials on the running server, which keeps nothing of the request. */
export async function checkSignature(route: Route, inbox: Inbox | undefined): Promise<Finding> {
  const { ok, fault, unknown } = findingsOf("signature");
  const { provider, path, credentials, publicUrl, localUrl } = route;
  const untried = (why: string): Finding => unknown(`${path} was not tried: ${why}`);
  const url = publicUrl ?? localUrl;
  if (!url) return untried("neither PUBLIC_URL nor PORT says where the server is");
  const address = withoutCredentials(url);
  // Credentials go only to a server that is known to be ours.
  const { finding, offersTrial } = await identify(address, inbox);
  if (finding.result !== "ok") return untried(`no server on this inbox answers at ${address}`);
  if (!offersTrial) return untried("the server is of an older release, so restart it");
  // A signature covers the URL as it was written, with its port and its final slash.
  const written = url.replace(/[?#].*/, "").replace(/(?<=:\/\/)[^/]*@/, "");
  const requests = trialRequests(provider, written, credentials);
  if (!requests.length) return untried("only the provider can sign for it");
  for (const { url, headers, body } of requests) {
    // The error of a request may quote its URL or a header, and so a credential.
    const answer = await ask(url, headers, body).catch(() => undefined);
    const verdict = answer?.headers.get(TRIAL_HEADER);
    if (!verdict) return untried(`a POST did not get through to the server at ${address}`);
    if (verdict === "accepted") continue;
    return fault(
      `The server refuses these settings' credentials for ${path}, so a STOP would be missed: ` +
        "restart it with the same secret and PUBLIC_URL, and let its proxy pass every header on",
    );
  }
  return ok(`The server accepts these settings' credentials for ${path}`);
}

async function identify(
  address: string,
  inbox: Inbox | undefined,
): Promise<{ finding: Finding; offersTrial?: boolean }> {
  const { ok, fault, unknown } = findingsOf("public URL");
  let response: Response;
  try {
    response = await ask(address);
  } catch (error) {
    const advice = "start `messaging webhook` and its proxy, or check PUBLIC_URL";
    return { finding: fault(`${address} cannot be reached: ${advice} (${errorText(error)})`) };
  }
  const id = response.headers.get(IDENTIFY_HEADER);
  const finding = !id
    ? fault(
      `${address} answers ${response.status}, and not as this server's route: check PUBLIC_URL, ` +
        "the proxy, and the route's secret",
    )
    : !inbox
    ? unknown(`${address} reaches a server, but its inbox cannot be compared with ours`)
    : id === await inbox.id()
    ? ok(`${address} reaches a server on this inbox`)
    : fault(`${address} reaches a server on another database: give both the same DATABASE_URL`);
  return { finding, offersTrial: response.headers.has(TRIAL_HEADER) };
}

async function ask(url: string, headers = {}, body?: string): Promise<Response> {
  const response = await fetch(url, {
    method: body ? "POST" : "GET",
    headers: { ...headers, [IDENTIFY_HEADER]: "?" },
    body,
    redirect: "manual",
    signal: AbortSignal.timeout(CHECK_TIMEOUT_MS),
  });
  await response.body?.cancel();
  return response;
}
