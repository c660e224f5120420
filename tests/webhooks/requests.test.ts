import assert from "node:assert/strict";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { createWebhookHandler } from "@messaging/sdk";
import { toLambdaHandler } from "@messaging/sdk/lambda";
import { plivoWebhooks } from "@messaging/sdk/plivo";
import { sinchSmsWebhooks } from "@messaging/sdk/sinch";
import { hmac, signed } from "../support/webhooks.ts";

function receiver(options) {
  const [events, reasons] = [[], []];
  const handler = createWebhookHandler({
    ...options,
    onEvent: (event) => void events.push(event),
    onRefused: ({ reason }) => reasons.push(reason),
  });
  return { handler, events, reasons };
}

const post = (url, headers, body) => new Request(url, { method: "POST", headers, body });
const token = "a+b".repeat(8);
const text = JSON.stringify({ type: "mo_text", id: "1", from: "12025550101", to: "1", body: "hi" });

test("a packed body is unpacked within the size limit, or refused", async () => {
  const source = sinchSmsWebhooks({ urlToken: token });
  const { handler, events } = receiver({ source, maxBodyBytes: 1000 });
  const send = async (encoding, body) => {
    const url = `http://localhost/?token=${encodeURIComponent(token)}`;
    return (await handler(post(url, { "content-encoding": encoding }, body))).status;
  };
  assert.equal(await send("gzip", gzipSync(text)), 200);
  assert.equal(await send("gzip", gzipSync(text + " ".repeat(100_000))), 413);
  assert.equal(await send("gzip", gzipSync(text).subarray(0, 30)), 400);
  assert.equal(await send("compress", text), 415);
  assert.deepEqual(events.map(({ content }) => content), ["hi"]);
});

test("a body that is not packed is read, whatever its header was left saying", async () => {
  const { handler, events } = receiver({ source: sinchSmsWebhooks({ urlToken: token }) });
  const url = `http://localhost/?token=${encodeURIComponent(token)}`;
  for (const encoding of ["identity", "UTF-8", "gzip"]) {
    await handler(post(url, { "content-encoding": encoding }, text));
    assert.deepEqual(events.splice(0).map(({ content }) => content), ["hi"], encoding);
  }
});

test("a Basic route challenges", async () => {
  const basicAuth = { username: "u", password: "p" };
  const { handler } = receiver({ source: sinchSmsWebhooks({ basicAuth }) });
  const { status, headers } = await handler(post("http://localhost/", {}, text));
  assert.equal(status, 401);
  assert.match(headers.get("www-authenticate"), /^Basic realm=/);
});

test("the reason names white space at the end of the secret", async () => {
  const { handler, reasons } = receiver({ secret: "mySecret\n" });
  assert.equal((await handler(signed({ id: "a", status: "sent" }))).status, 401);
  assert.match(reasons[0], /white space/);
});

test("Plivo may sign the URL with a final slash", async () => {
  const url = "https://example.com/plivo";
  const { handler } = receiver({ source: plivoWebhooks({ secret: "token", publicUrl: url }) });
  const headers = {
    "x-plivo-signature-v2": hmac("token", `${url}/1`, "base64"),
    "x-plivo-signature-v2-nonce": "1",
    "content-type": "application/x-www-form-urlencoded",
  };
  const request = post("http://localhost/plivo/", headers, "MessageUUID=a&Status=sent");
  assert.equal((await handler(request)).status, 200);
});

test("Lambda behind a load balancer reads multiValueHeaders, and an undecoded query", async () => {
  const alb = { httpMethod: "POST", path: "/", requestContext: { elb: {} } };
  const body = JSON.stringify({ id: "a", status: "sent" });
  const reply = await toLambdaHandler(receiver({ secret: "s" }).handler)({
    ...alb,
    body,
    multiValueHeaders: { authorization: [`Signature ${hmac("s", body)}`] },
  });
  assert.equal(reply.statusCode, 200);
  assert.deepEqual(reply.multiValueHeaders["content-type"], ["application/json"]);

  const { handler } = receiver({ source: sinchSmsWebhooks({ urlToken: token }) });
  const queryStringParameters = { token: encodeURIComponent(token) };
  const event = { ...alb, body: text, headers: {}, queryStringParameters };
  assert.equal((await toLambdaHandler(handler)(event)).statusCode, 200);
});

test("in a crowd, each request gets its own answer", async () => {
  const { handler, events } = receiver({ secret: "mySecret" });
  for (const round of ["first", "second"]) {
    const secrets = Array.from({ length: 40 }, (_, index) => index % 3 ? "mySecret" : "forged");
    const replies = await Promise.all(
      secrets.map((secret, index) =>
        handler(signed({ id: round + index, status: "sent" }, { secret }))
      ),
    );
    assert.deepEqual(
      replies.map(({ status }) => status),
      secrets.map((secret) => secret === "forged" ? 401 : 200),
    );
    assert.deepEqual(
      events.splice(0).map(({ messageId }) => messageId).sort(),
      secrets.flatMap((secret, index) => secret === "forged" ? [] : round + index).sort(),
    );
  }
});
