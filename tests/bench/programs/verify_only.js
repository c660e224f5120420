// The limit: a server that checks the signature, and keeps nothing.

import { verifySignature } from "../../../mod.ts";

Deno.serve({
  hostname: "127.0.0.1",
  port: 0,
  onListen: ({ port }) => console.error(`Listening on http://127.0.0.1:${port}`),
}, async (request) => {
  const body = await request.arrayBuffer();
  const genuine = await verifySignature(body, request.headers.get("authorization"), "mySecret");
  return Response.json({ message: "Webhook processed successfully." }, {
    status: genuine ? 200 : 401,
  });
});
