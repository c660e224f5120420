// The real Twilio client, on an API that is only a function. No request leaves the process.

import { TwilioClient } from "@messaging/sdk/twilio";
import { underWay } from "./clock.ts";

export const SHORT_CODE = "55501";

export const refusal = (code, message = "Refused") => ({ status: 400, body: { code, message } });
/** What a sender gets that cannot reach this recipient, or anybody. */
export const WRONG_SENDER = refusal(21659);
export const WRONG_TOKEN = { status: 401, body: { code: 20003, message: "Authenticate" } };
export const UNAVAILABLE = { status: 503, body: { message: "Unavailable" } };
export const SERVER_ERROR = { status: 500, body: { message: "Internal error" } };
export const tooManyRequests = (seconds) => ({
  status: 429,
  body: { code: 20429, message: "Too many requests" },
  headers: seconds === undefined ? {} : { "retry-after": `${seconds}` },
});
/** An answer that never comes, so that the client's own timeout ends the request. */
export const silence = () => new Promise(() => {});

/**
 * `answer({ to, from, number })` gives the failure for a request, or nothing to accept it.
 * A read has none of these fields. With `canInspect: false`, the client has no `lookUp`.
 *
 * `requests` keeps every request to send, and `accepted` those that were accepted.
 */
export function fakeTwilio(answer = () => {}, { canInspect = true } = {}) {
  const [requests, accepted] = [[], []];

  async function respond(request, success) {
    const { status = 200, body = success, headers } = await answer(request) ?? {};
    if (status === 200 && request.to) accepted.push(request);
    const response = Response.json(body, { status, headers });
    underWay(response.clone().arrayBuffer());
    return response;
  }

  async function fetch(_url, { method, body }) {
    if (method !== "POST") return respond({}, { messages: [] });
    const form = new URLSearchParams(await underWay(new Response(body).text()));
    const request = { to: form.get("To"), from: form.get("From"), number: requests.length + 1 };
    requests.push(request);
    return respond(request, { sid: `SM${crypto.randomUUID()}`, status: "queued" });
  }

  const baseUrl = "https://twilio.example.test";
  const client = new TwilioClient({ accountSid: "AC1", authToken: "credential", baseUrl, fetch });
  if (!canInspect) client.lookUp = undefined;
  return { client, requests, accepted };
}
