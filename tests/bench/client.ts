import { serve } from "../support/net.ts";
import { racers, runtimes } from "./races.ts";

export default async function* (t) {
  const createdAt = new Date().toISOString();
  const reply = {
    id: "m1",
    from: "Acme",
    to: "c1",
    content: "Your order has shipped.",
    status: "queued",
    createdAt,
  };
  const baseUrl = serve(t, async (request) => (await request.text(), Response.json(reply)));
  for (const name of ["Deno", "Node 24"]) {
    for (const operation of ["get", "send"]) {
      const contenders = await racers(t, "client.js", runtimes[name], { baseUrl, operation });
      yield { title: `One messages.${operation} on loopback, on ${name}`, rounds: 3, contenders };
    }
  }
}
