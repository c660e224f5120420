import { createHmac } from "node:crypto";

/** Signs with OpenSSL's HMAC, so that the SDK is not checked against itself. */
export function hmac(secret, data, encoding = "hex", hash = "sha256") {
  return createHmac(hash, secret).update(data).digest(encoding);
}

/** A delivery webhook as the Messaging API sends it. */
export function signed(payload, { secret = "mySecret", url = "http://localhost/webhooks" } = {}) {
  const body = typeof payload === "string" ? payload : JSON.stringify(payload);
  const headers = { authorization: `Signature ${hmac(secret, body)}` };
  return new Request(url, { method: "POST", headers, body });
}

/** Posts one to a running server, and returns the status. */
export async function deliver(server, payload, secret) {
  const response = await fetch(signed(payload, { secret, url: `${server.url}/webhooks` }));
  await response.arrayBuffer();
  return response.status;
}
