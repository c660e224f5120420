// Runs the provider vectors. It is shared by the source tests and by every runtime of the package
// suite.

import { createWebhookHandler } from "@messaging/sdk";
import { infobipWebhooks } from "@messaging/sdk/infobip";
import { neetoWebhooks } from "@messaging/sdk/neeto";
import { plivoWebhooks } from "@messaging/sdk/plivo";
import { sentWebhooks } from "@messaging/sdk/sent";
import { sinchConversationWebhooks, sinchSmsWebhooks } from "@messaging/sdk/sinch";
import { standardWebhooks } from "@messaging/sdk/standard-webhooks";
import { telnyxWebhooks } from "@messaging/sdk/telnyx";
import { twilioWebhooks } from "@messaging/sdk/twilio";
import { vonageWebhooks } from "@messaging/sdk/vonage";

export const sources = {
  "sinch-sms": sinchSmsWebhooks,
  "sinch-conversation": sinchConversationWebhooks,
  plivo: plivoWebhooks,
  infobip: infobipWebhooks,
  twilio: twilioWebhooks,
  telnyx: ({ secret, ...options }) => telnyxWebhooks({ publicKey: secret, ...options }),
  vonage: vonageWebhooks,
  sent: sentWebhooks,
  neeto: neetoWebhooks,
  "standard-webhooks": standardWebhooks,
};

function credentials({ scheme, secret }) {
  if (scheme === "static-header") return { header: { name: "Authorization", value: secret } };
  if (scheme !== "basic") return { secret };
  const [username, ...rest] = secret.split(":");
  return { basicAuth: { username, password: rest.join(":") } };
}

/** Gives a request to a provider's source, and returns the status, the events and any refusal. */
export async function receive({ provider, method, url, headers, body }, options) {
  const result = { events: [] };
  const handler = createWebhookHandler({
    source: sources[provider](options),
    onEvent: (event) => result.events.push(event),
    onRefused: ({ reason, error }) => result.reason = error?.stack ?? reason,
  });
  const request = new Request(url, { method, headers, body: method === "GET" ? null : body });
  result.status = (await handler(request)).status;
  return result;
}

/** Receives a vector at its own time. */
export async function receiveVector(vector, options) {
  const { now } = Date;
  Date.now = () => vector.now * 1000;
  try {
    return await receive(vector, { ...credentials(vector), ...options });
  } finally {
    Date.now = now;
  }
}

/**
 * What a vector gave and what it should give, in one form. Fields that it does not list are free.
 */
export function compare(vector, { status, events }) {
  const expected = vector.expect ?? [];
  const listed = (event, i) =>
    Object.fromEntries(Object.keys(expected[i] ?? event).map((key) => [key, event[key]]));
  return [
    [vector.name, status, events.map(listed)],
    [vector.name, vector.valid ? 200 : 401, expected],
  ];
}
