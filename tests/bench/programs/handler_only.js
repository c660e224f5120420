// The SDK's whole handler, with nothing behind it.

import { createWebhookHandler } from "../../../mod.ts";

Deno.serve({
  hostname: "127.0.0.1",
  port: 0,
  onListen: ({ port }) => console.error(`Listening on http://127.0.0.1:${port}`),
}, createWebhookHandler({ secret: "mySecret", onEvent() {} }));
