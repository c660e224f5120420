// Runs the contract inside workerd. `GET /` lists its tests, and `GET /<n>` runs one in a new
// object.

import { openDurableObjectStore } from "../../../src/store/drivers/durable_object.ts";
import { storeContract } from "../contract.ts";
import { tests } from "./harness.ts";

storeContract("Durable Object", {}, (t) => () => openDurableObjectStore(t.storage));

export class Messaging {
  constructor({ storage }) {
    this.storage = storage;
  }

  async fetch({ url }) {
    const t = { storage: this.storage, cleanups: [] };
    const error = await tests[new URL(url).pathname.slice(1)].body(t).catch((error) => error);
    for (const cleanup of t.cleanups.reverse()) await cleanup();
    return new Response(error?.stack ?? "passed");
  }

  alarm() {}
}

export default {
  fetch: (request, env) =>
    request.url.endsWith("/")
      ? Response.json(tests.map(({ name }) => name))
      : env.MESSAGING.getByName(request.url).fetch(request),
};
