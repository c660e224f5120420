import ky from "ky";
import { MessagingClient } from "../../../mod.ts";
import { race } from "./race.js";

// The bundler fills these in.
const { baseUrl, operation } = BENCH;
const headers = { authorization: "Bearer key", accept: "application/json" };
const client = new MessagingClient({ apiKey: "key", baseUrl });
const api = ky.create({ headers });
const json = { from: "Acme", to: { id: "c1" }, content: "Your order has shipped." };
const [one, all] = [`${baseUrl}/messages/m1`, `${baseUrl}/messages`];
const post = { method: "POST", headers: { ...headers, "content-type": "application/json" } };

await race(
  operation === "get"
    ? {
      "MessagingClient": () => client.messages.get("m1"),
      "fetch and json()": async () => await (await fetch(one, { headers })).json(),
      "ky": () => api.get(one).json(),
    }
    : {
      "MessagingClient": () => client.messages.send(json),
      "fetch and json()": async () =>
        await (await fetch(all, { ...post, body: JSON.stringify(json) })).json(),
      "ky": () => api.post(all, { json }).json(),
    },
  { slices: 80, warmUpSlices: 40 },
);
