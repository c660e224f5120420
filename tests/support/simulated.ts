import { MessagingClient } from "@messaging/sdk";
import { createSimulator } from "@messaging/sdk/testing";
import { defer } from "./tools.ts";

export const ada = { name: "Ada", phone: "+12025550101" };
export const hello = { from: "+12025550199", to: ada, content: "Hi" };

/**
 * A client on a fresh simulator, with the attempts that it makes. Nothing is delivered by default.
 */
export function simulated(t, simulatorOptions = {}, clientOptions = {}) {
  const simulator = createSimulator({ deliveryDelayMs: 3_600_000, ...simulatorOptions });
  defer(t, () => simulator.close());
  const attempts = [];
  const client = new MessagingClient({
    apiKey: "there-is-no-key",
    fetch: simulator.fetch,
    onResponse: (attempt) => attempts.push(attempt),
    ...clientOptions,
  });
  return { simulator, client, attempts };
}
