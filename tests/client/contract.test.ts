// Checks the client against Sinch's own specifications, which OPENAPI_DIR points to. Requests must
// satisfy their schemas, and replies are built from them, so nothing here comes from the simulator.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Ajv2020 } from "ajv/dist/2020.js";
import addFormats from "ajv-formats";
import { parse } from "yaml";
import { createWebhookHandler, MessagingClient } from "@messaging/sdk";
import { recordingServer } from "../support/net.ts";
import { ada, hello } from "../support/simulated.ts";
import { needs, tools } from "../support/tools.ts";
import { signed } from "../support/webhooks.ts";

const FORMATS = { "E.164": "+12025550101", "date-time": "2024-11-30T12:00:00Z" };

function loadSpec(file) {
  const spec = parse(readFileSync(join(tools.OPENAPI_DIR, file), "utf8"));
  const ajv = addFormats(new Ajv2020({ strict: false })).addFormat("E.164", /^\+[1-9]\d{1,14}$/);
  const schemaOf = (part) => part?.content?.["application/json"].schema;
  const conform = (schema, value) =>
    assert(ajv.validate({ ...schema, components: spec.components }, value), ajv.errorsText());
  const example = (schema, name) => {
    if (schema.$ref) return example(spec.components.schemas[schema.$ref.split("/").pop()], name);
    if (schema.type === "array") return [example(schema.items)];
    if (schema.type === "number") return 1;
    if (schema.type === "string") return schema.enum?.[1] ?? FORMATS[schema.format] ?? name;
    const own = Object.entries(schema.properties ?? {}).map(([key, s]) => [key, example(s, key)]);
    return Object.assign({}, ...(schema.allOf ?? []).map(example), Object.fromEntries(own));
  };
  return { spec, schemaOf, conform, example };
}

for (const file of ["openapi-2024.yaml", "openapi-2025.yaml"]) {
  test(`all eight operations satisfy ${file}`, needs("OPENAPI_DIR"), async (t) => {
    const { spec, schemaOf, conform, example } = loadSpec(file);
    const called = new Set();
    function answer({ method, url, headers, body }) {
      const { pathname, searchParams } = new URL(url, "http://api");
      const operation =
        spec.paths[pathname.replace(/^(\/\w+)\/.+/, "$1/{id}")][method.toLowerCase()];
      called.add(operation.operationId);
      assert.equal(headers.authorization, "Bearer key");
      const query = (operation.parameters ?? []).filter((parameter) => parameter.in === "query");
      assert.deepEqual([...searchParams.keys()], query.map(({ name }) => name));
      for (const { name, schema } of query) conform(schema, JSON.parse(searchParams.get(name)));
      assert.equal(body !== "", "requestBody" in operation);
      if (body) {
        assert.equal(headers["content-type"], "application/json");
        conform(schemaOf(operation.requestBody), JSON.parse(body));
      }
      const [status, reply] = Object.entries(operation.responses)[0];
      const json = schemaOf(reply) && example(schemaOf(reply));
      if (json) conform(schemaOf(reply), json);
      return { status: Number(status), json };
    }
    const server = await recordingServer(t, (request, response) => {
      try {
        const { status, json } = answer(request);
        response.writeHead(status).end(JSON.stringify(json));
      } catch (error) {
        response.writeHead(400).end(JSON.stringify({ error: error.message }));
      }
    });

    const { contacts, messages } = new MessagingClient({ apiKey: "key", baseUrl: server.url });
    const contact = { id: "id", name: "name", phone: FORMATS["E.164"] };
    assert.deepEqual(await contacts.create(ada), contact);
    assert.deepEqual(await contacts.get("c1"), contact);
    assert.deepEqual(await contacts.update("c1", { name: "Ada L." }), contact);
    assert.deepEqual((await contacts.list()).items, [contact]);
    await contacts.delete("c1");
    const message = await messages.get("m1");
    assert.deepEqual(message.to, file.includes("2024") ? contact : { id: "to" });
    assert.deepEqual([message.status, message.deliveredAt], ["delivered", FORMATS["date-time"]]);
    for (const to of ["c1", contact, ada]) {
      assert.deepEqual(await messages.send({ ...hello, to }), message);
    }
    assert.deepEqual((await messages.list()).items, [message]);
    assert.equal(called.size, 8);

    const payload = example(schemaOf(spec.webhooks["message.delivery"].post.requestBody));
    const events = [];
    await createWebhookHandler({ secret: "mySecret", onEvent: (e) => events.push(e) })(
      signed(payload),
    );
    assert.deepEqual(events.map((e) => [e.messageId, e.status]), [["id", "delivered"]]);
  });
}
