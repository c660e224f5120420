// The providers' own packages, with every host replaced by `url`.

import sinch from "@sinch/sdk-core";
import twilio from "twilio";

export const officialSinch = (url, credentials) =>
  new sinch.SinchClient({
    ...credentials,
    authHostname: url,
    smsHostname: url,
    conversationHostname: url,
    conversationTemplatesHostname: url,
  });

export function officialTwilio(url, user, password, options) {
  const real = new twilio.RequestClient();
  const request = (call) => real.request({ ...call, uri: url + new URL(call.uri).pathname });
  return twilio(user, password, { ...options, httpClient: { request } });
}
