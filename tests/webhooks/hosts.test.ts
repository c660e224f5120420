import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer } from "node:http";
import { connect, createServer as createHttp2Server } from "node:http2";
import { buffer, text } from "node:stream/consumers";
import { test } from "node:test";
import express from "express";
import { createWebhookHandler } from "@messaging/sdk";
import { toLambdaHandler } from "@messaging/sdk/lambda";
import { toNodeListener } from "@messaging/sdk/node";
import { rawSocket } from "../support/net.ts";
import { until } from "../support/wait.ts";
import { hmac } from "../support/webhooks.ts";

// The last byte of the reason is not UTF-8, so only the untouched bytes verify.
const body = Buffer.from('{"id": "m1", "status": "failed", "failureReason": "caf\xe9"}', "latin1");
const headers = { Authorization: hmac("mySecret", body), "Content-Type": "application/json" };
const handler = createWebhookHandler({ secret: "mySecret", onEvent() {}, maxBodyBytes: 1000 });
const echoUrl = (request) => Promise.resolve(new Response(`${request.method} ${request.url}`));

async function listening(t, listener) {
  const server = createServer(listener);
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

const post = (url) => fetch(url, { method: "POST", headers, body });

test("the Node listener keeps the raw bytes, and the handler's refusals", async (t) => {
  const url = await listening(t, toNodeListener(handler));
  assert.deepEqual(await (await post(url)).json(), { message: "Webhook processed successfully." });
  assert.equal((await fetch(url)).headers.get("allow"), "POST");
  for (
    const [request, status] of [
      [
        `POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n7d0\r\n${
          "x".repeat(2000)
        }\r\n`,
        413,
      ],
      ["POST / HTTP/1.1\r\nHost: a b[\r\nContent-Length: 0\r\n\r\n", 400],
    ]
  ) {
    const client = await rawSocket(t, url);
    client.write(request);
    assert.match(await until(() => client.received), new RegExp(`^HTTP/1.1 ${status}`));
  }
});

test("after a JSON middleware, the error says what happened and what to do", async (t) => {
  const app = express()
    .use("/raw", express.raw({ type: "*/*" }))
    .use("/kept", express.json({ verify: (request, _, bytes) => request.rawBody = bytes }))
    .use(express.json())
    .use(toNodeListener(handler))
    .use((error, _request, response, _next) => response.status(500).send(error.message));
  const url = await listening(t, app);
  assert.match(await (await post(url)).text(), /consumed the raw body.*Mount the webhook route/);
  assert.equal((await post(`${url}/raw`)).status, 200);
  assert.equal((await post(`${url}/kept`)).status, 200);
});

test("with no `next` to take that error, the listener answers 500 and rejects", async (t) => {
  const failure = Promise.withResolvers();
  const url = await listening(t, async (request, response) => {
    await buffer(request);
    failure.resolve(await toNodeListener(handler)(request, response).catch((error) => error));
  });
  const response = await post(url);
  assert.deepEqual([response.status, await response.text()], [500, ""]);
  assert.match(`${await failure.promise}`, /consumed the raw body/);
});

test("the Node listener serves HTTP/2", async (t) => {
  const server = createHttp2Server(toNodeListener(echoUrl));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${server.address().port}`;
  const session = connect(url);
  t.after(() => {
    session.destroy();
    server.close();
  });
  assert.equal(await text(session.request({ ":path": "/a?b=c" })), `GET ${url}/a?b=c`);
});

test("under an Express prefix the handler sees the whole URL", async (t) => {
  const url = await listening(t, express().use("/hooks", toNodeListener(echoUrl)));
  assert.equal(await (await fetch(`${url}/hooks/a?b=c`)).text(), `GET ${url}/hooks/a?b=c`);
});

for (
  const [format, event] of Object.entries({
    "1.0": {
      httpMethod: "POST",
      path: "/sms",
      requestContext: { domainName: "api.test", path: "/prod/sms" },
      multiValueQueryStringParameters: { a: ["1 &", "2"] },
      queryStringParameters: { a: "2" },
    },
    "2.0": {
      rawPath: "/prod/sms",
      rawQueryString: "a=1+%26&a=2",
      requestContext: { domainName: "api.test", http: { method: "POST" } },
    },
  })
) {
  test(`the Lambda adapter reads payload format ${format}`, async () => {
    const lambda = toLambdaHandler(handler);
    const encoded = { ...event, headers, body: body.toString("base64"), isBase64Encoded: true };
    assert.deepEqual(await lambda(encoded), {
      statusCode: 200,
      headers: { "content-type": "application/json" },
      body: '{"message":"Webhook processed successfully."}',
    });
    const json = '{"id":"é","status":"queued"}';
    const plain = { ...event, headers: { authorization: hmac("mySecret", json) }, body: json };
    assert.equal((await lambda(plain)).statusCode, 200);
    assert.equal((await lambda({ ...plain, body: null, headers: null })).statusCode, 401);
    assert.equal((await lambda({ ...encoded, body: "%%" })).statusCode, 400);
    await assert.rejects(
      lambda({ ...plain, body: JSON.parse(json) }),
      /Remove the JSON body parser/,
    );
    const { body: seen } = await toLambdaHandler(echoUrl)(plain);
    assert.equal(seen, "POST https://api.test/prod/sms?a=1+%26&a=2");
  });
}
