import assert from "node:assert/strict";
import Ajv from "ajv";
import addFormats from "ajv-formats";
import { recordingServer } from "../support/net.ts";
import { startServer } from "../support/processes.ts";
import { openInbox } from "../support/stores.ts";

export const CONSOLE_TOKEN = "a-token-of-some-length";

/**
 * A console whose provider refuses the text "no", and everything while it `isDown`. `call` holds
 * each API reply to the document.
 */
export async function setUp(t, DATABASE_URL, args, more) {
  const inbox = await openInbox(t, DATABASE_URL);
  const provider = await recordingServer(t, ({ body }, response) => {
    if (provider.isDown) return response.writeHead(429).end();
    if (JSON.parse(body).body !== "no") return { id: crypto.randomUUID() };
    response.statusCode = 400;
    return { code: "x", text: "<b>refused</b>" };
  });
  const env = {
    DATABASE_URL,
    CONSOLE_TOKEN,
    CONSOLE_PORT: "0",
    SEND_PROVIDER: "sinch-sms",
    SEND_FROM: "Acme",
    SINCH_SMS_BASE_URL: provider.url,
    SINCH_SERVICE_PLAN_ID: "plan",
    SINCH_API_TOKEN: "token",
    ...more,
  };
  const server = await startServer(t, { task: "console", args, env });
  const request = (path, method, body, headers) =>
    fetch(server.url + path, {
      method,
      body,
      redirect: "manual",
      headers: { authorization: `Bearer ${CONSOLE_TOKEN}`, ...headers },
    });
  const document = await (await request("/api/openapi.json")).json();
  const ajv = addFormats(new Ajv({ strict: false }));
  async function call(method, path, body) {
    const response = await request(
      `/api${path}`,
      method,
      typeof body === "object" ? JSON.stringify(body) : body,
    );
    const [, item] = Object.entries(document.paths).find(([template]) =>
      new RegExp(`^${template.replace(/\{.*\}/, "[^/?]+")}(\\?|$)`).test(`/api${path}`)
    );
    const { responses } = item[method.toLowerCase()];
    const schema = (response.ok ? responses[response.status] : responses.default).content
      ?.["application/json"].schema;
    const json = schema && await response.json();
    if (schema) {
      assert(ajv.validate({ ...schema, components: document.components }, json), ajv.errorsText());
    }
    return { status: response.status, ...json };
  }
  return {
    inbox,
    server,
    request,
    call,
    sent: provider.requests,
    provider,
    page: async (path) => await (await request(path)).text(),
  };
}
