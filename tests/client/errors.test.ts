import assert from "node:assert/strict";
import { test } from "node:test";
import { inspect } from "node:util";
import * as sdk from "@messaging/sdk";
import { assertFields, assertFieldsOfEach } from "../support/fields.ts";
import { recordingServer } from "../support/net.ts";
import { hello, simulated } from "../support/simulated.ts";
import { rejection } from "../support/wait.ts";

const apiKey = "sk_live/51abcdef";
const shown = (value) =>
  inspect(value, { depth: 9, showHidden: true }) + JSON.stringify(value) + value.stack;

for (
  const [status, name, code] of [
    [400, "BadRequestError", "bad_request"],
    [401, "AuthenticationError", "authentication"],
    [403, "AuthenticationError", "authentication"],
    [404, "NotFoundError", "not_found"],
    [409, "ApiError", "api"],
    [429, "RateLimitError", "rate_limit"],
    [500, "ServerError", "server"],
  ]
) {
  test(`${status} is a ${name}`, async (t) => {
    const faults = [{ status, headers: { "x-id": "7" }, body: '{"message":"No"}' }];
    const { client } = simulated(t, { faults }, { maxRetries: 0 });
    const error = await rejection(client.messages.send(hello));
    for (const type of [name, "ApiError", "MessagingError"]) assert(error instanceof sdk[type]);
    assertFields(error, { name, code, status, body: { message: "No" } });
    assert.equal(error.headers.get("x-id"), "7");
    assert.equal(error.message, `POST /messages answered ${status}: No`);
    assert.equal(error.outcomeUnknown, status === 500);
  });
}

test("a reply that is not JSON gives a typed error with a bounded excerpt", async (t) => {
  const { client, simulator } = simulated(t, {}, { maxRetries: 0 });
  for (
    const [status, body, code, pattern] of [
      [
        502,
        `<h1>Upstream\x1b[2J down</h1>${"x".repeat(99_999)}`,
        "server",
        /<h1>Upstream \[2J down/,
      ],
      [403, "", "authentication", /403: \(no body\)/],
      [200, "<html>", "unexpected_response", /not JSON: <html>/],
    ]
  ) {
    simulator.inject({ status, body });
    const error = await rejection(client.contacts.delete("c1"));
    assertFields(error, { code, status, body: body.slice(0, 300) });
    assert.match(error.message, pattern);
    assert(error.message.length < 400);
  }
});

test("a key or header with a newline is refused without being printed", () => {
  for (const options of [{ apiKey: `${apiKey}\n` }, { apiKey, headers: { a: `${apiKey}\nb` } }]) {
    assert.throws(
      () => new sdk.MessagingClient(options),
      (error) => error instanceof sdk.ValidationError && !shown(error).includes(apiKey),
    );
  }
  assert.throws(() => new sdk.MessagingClient({}), /apiKey/);
});

test("the key is in no printed client, hook or error, even when the server echoes it", async (t) => {
  const server = await recordingServer(t, ({ headers }, response) => {
    response.writeHead(401, { "x-echo": headers.authorization });
    response.end(`{"message":"Bad key ${headers.authorization.replace("/", "\\/")}"}`);
  });
  const headers = { Authorization: "other", "X-Trace": "t1" };
  const client = new sdk.MessagingClient({ apiKey, baseUrl: server.url, headers });
  const error = await rejection(client.contacts.list());
  assert.equal(server.requests[0].headers.authorization, `Bearer ${apiKey}`);
  assert.equal(server.requests[0].headers["x-trace"], "t1");
  assert.match(error.message, /Bad key Bearer \[redacted\]/);
  assert(!`${shown(error)}${shown(client)}${[...error.headers]}`.includes(apiKey));
});

test("onResponse sees each attempt, and its failure changes nothing", async (t) => {
  const attempts = [];
  const onResponse = (attempt) => {
    if (attempts.push(attempt) === 1) throw new Error("broken hook");
    return Promise.reject(new Error("broken async hook"));
  };
  const faults = [{ status: 429, headers: { "retry-after": "0" } }];
  const { client } = simulated(t, { faults }, { onResponse });
  assert.equal((await client.messages.send(hello)).status, "queued");
  assertFieldsOfEach(attempts, [
    { attempt: 1, method: "POST", url: "http://localhost:3000/messages", status: 429 },
    { attempt: 2, method: "POST", url: "http://localhost:3000/messages", status: 201 },
  ]);
  assert.equal(attempts[0].headers.get("retry-after"), "0");
  assert(attempts.every(({ durationMs }) => durationMs > 0));
});
