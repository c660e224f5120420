import { requireText, requireToken, requireUrl } from "../core/validate.ts";
import { createSignature } from "../webhooks/signature.ts";
import { Api, type ApiMessage } from "./api.ts";
import type { Fault } from "./faults.ts";
import { Network, type Post } from "./network.ts";

/** Options for {@link createSimulator}. The defaults are the real server's. */
export interface SimulatorOptions {
  /**
   * The only key that it accepts.
   * @default "there-is-no-key"
   */
  apiKey?: string;
  /**
   * Where it posts each delivery event. A 200 makes the message `delivered`, and anything else
   * `failed`.
   * @default "http://localhost:3010/webhooks"
   */
  webhookUrl?: string;
  /** Receives the delivery events in this process, in place of a server at `webhookUrl`. */
  webhookHandler?: (request: Request) => Response | Promise<Response>;
  /**
   * What it signs delivery events with.
   * @default "mySecret"
   */
  webhookSecret?: string;
  /**
   * How long a message stays `queued` before its event is posted.
   * @default 100
   */
  deliveryDelayMs?: number;
  /**
   * Whether replies look like the real server's, or like its 2024 specification.
   * @default "server"
   */
  shapes?: "server" | "spec-2024";
  /** Silently caps the size of a page, as a server may. */
  maxPageSize?: number;
  /** Faults to start with. See {@link Simulator.inject}. */
  faults?: readonly Fault[];
}

/** A running simulator. */
export interface Simulator {
  /** Answers requests to any host. Give it to `MessagingClient`, or serve it on a port. */
  fetch(input: string | URL | Request, init?: RequestInit): Promise<Response>;
  /** Makes coming requests fail. When several faults match a request, the oldest applies. */
  inject(fault: Fault): void;
  /** Resolves once every message sent so far is `delivered` or `failed`. */
  settled(): Promise<void>;
  /** Abandons the deliveries that are under way, so that no timer outlives a test. */
  close(): Promise<void>;
}

/**
 * Creates an empty Messaging API in memory: authentication, validation, paging, and a signed
 * webhook after each send.
 *
 * @example
 * ```ts
 * import { createWebhookHandler, MessagingClient } from "@messaging/sdk";
 * import { createSimulator } from "@messaging/sdk/testing";
 *
 * const webhookHandler = createWebhookHandler({ secret: "mySecret", onEvent: console.log });
 * const simulator = createSimulator({ webhookHandler });
 * const client = new MessagingClient({ apiKey: "there-is-no-key", fetch: simulator.fetch });
 *
 * simulator.inject({ path: "/messages", status: 429, headers: { "retry-after": "0" } });
 * const to = { name: "Ada", phone: "+12025550101" };
 * await client.messages.send({ from: "+12025550199", to, content: "Hi" });
 * await simulator.settled();
 * ```
 */
export function createSimulator(options: SimulatorOptions = {}): Simulator {
  const {
    apiKey = "there-is-no-key",
    webhookUrl = "http://localhost:3010/webhooks",
    webhookSecret = "mySecret",
    deliveryDelayMs = 100,
    shapes = "server",
    maxPageSize = Infinity,
  } = options;
  requireToken("apiKey", apiKey);
  requireUrl("webhookUrl", webhookUrl);
  requireText("webhookSecret", webhookSecret);

  const network = new Network((request) => api.serve(request), { ...options, deliveryDelayMs });
  const api: Api = new Api({
    apiKey,
    specification: shapes === "spec-2024",
    maxPageSize,
    onSend: (message) =>
      void network.deliver((post) => deliver(message, post)).catch(() => message.status = "failed"),
  });

  async function deliver(message: ApiMessage, post: Post): Promise<void> {
    const deliveredAt = new Date().toISOString();
    const body = JSON.stringify({ id: message.id, status: "delivered", deliveredAt });
    const status = await post(webhookUrl, {
      authorization: `Signature ${await createSignature(body, webhookSecret)}`,
      "content-type": "application/json",
    }, body);
    message.status = status === 200 ? "delivered" : "failed";
    if (status === 200) message.deliveredAt = deliveredAt;
  }

  const { fetch, inject, settled, close } = network;
  return { fetch, inject, settled, close };
}
