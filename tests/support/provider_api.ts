import { createProviderSimulator } from "@messaging/sdk/testing";
import { recordingServer } from "./net.ts";
import { defer } from "./tools.ts";

const PATHS = {
  "sinch-sms": /^\/(xms|oauth2)\//,
  "sinch-conversation": /^\/v1\/projects\//,
  plivo: /^\/v1\/Account\//,
  infobip: /^\/(sms|mms)\//,
  twilio: /^\/2010-04-01\//,
  vonage: /^\/(v1\/messages|account|v2\/(reports|applications))/,
  telnyx: /^\/v2\//,
};

/**
 * Every provider's simulator on one loopback port, for the account AC1 with the secret
 * "credential". They post no reports, and Plivo and Infobip refuse a number that ends in 00.
 * `override(request, response)` may answer first.
 */
export async function providerApi(t, override = () => {}) {
  const networks = Object.keys(PATHS).map((provider) => {
    const refuses = (to) => /plivo|infobip/.test(provider) && to.endsWith("00");
    const outcome = ({ to }) => refuses(to) ? "refused" : "silent";
    const network = createProviderSimulator({
      provider,
      accountId: "AC1",
      secret: "credential",
      outcome,
    });
    defer(t, () => network.close());
    return network;
  });
  const server = await recordingServer(t, async (request, response) => {
    const answer = await override(request, response);
    if (answer !== undefined) return answer;
    const { method, url, headers, body } = request;
    const network = networks.find(({ client }) => PATHS[client.provider].test(url));
    const reply = await network.fetch(server.url + url, { method, headers, body: body || null });
    response.writeHead(reply.status).end(await reply.text());
  });
  return { ...server, sent: () => networks.flatMap(({ sent }) => sent) };
}

/** The settings that send through Sinch's SMS API at `url`. */
export const sinchEnv = (url) => ({
  SINCH_SERVICE_PLAN_ID: "AC1",
  SINCH_API_TOKEN: "credential",
  SINCH_SMS_BASE_URL: url,
});
