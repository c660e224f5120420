import { TimeoutError } from "../core/errors.ts";
import { sleep, withDeadline } from "../core/timing.ts";
import { requireMs, requireText, requireToken, requireUrl } from "../core/validate.ts";
import { createSignature } from "../webhooks/signature.ts";
import { Api, type MessageRecord } from "./api.ts";
import { type Fault, Faults } from "./faults.ts";

const WEBHOOK_TIMEOUT_MS = 10_000;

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
    webhookHandler = (request: Request): Promise<Response> => fetch(request),
    webhookSecret = "mySecret",
    deliveryDelayMs = 100,
    shapes = "server",
    maxPageSize = Infinity,
  } = options;
  requireToken("apiKey", apiKey);
  requireUrl("webhookUrl", webhookUrl);
  requireText("webhookSecret", webhookSecret);
  requireMs("deliveryDelayMs", deliveryDelayMs, 0);

  const deliveries = new Map<AbortController, Promise<void>>();
  const faults = new Faults();
  for (const fault of options.faults ?? []) faults.add(fault);
  const api = new Api({ apiKey, specification: shapes === "spec-2024", maxPageSize, onSend });

  function onSend(message: MessageRecord): void {
    const controller = new AbortController();
    const delivery = deliver(message, controller.signal)
      .catch(() => void (message.status = "failed"))
      .finally(() => deliveries.delete(controller));
    deliveries.set(controller, delivery);
  }

  async function deliver(message: MessageRecord, signal: AbortSignal): Promise<void> {
    await sleep(deliveryDelayMs, signal);
    const deliveredAt = new Date().toISOString();
    const body = JSON.stringify({ id: message.id, status: "delivered", deliveredAt });
    const headers = {
      authorization: `Signature ${await createSignature(body, webhookSecret)}`,
      "content-type": "application/json",
    };
    const timeoutError = (): Error => new TimeoutError("The receiver did not answer");
    const response = await withDeadline(
      { timeoutMs: WEBHOOK_TIMEOUT_MS, signal, timeoutError },
      async (signal) =>
        await webhookHandler(new Request(webhookUrl, { method: "POST", headers, body, signal })),
    );
    await response.body?.cancel();
    message.status = response.status === 200 ? "delivered" : "failed";
    if (response.status === 200) message.deliveredAt = deliveredAt;
  }

  async function settled(): Promise<void> {
    await Promise.all(deliveries.values());
  }

  return {
    async fetch(input, init) {
      init?.signal?.throwIfAborted();
      const request = input instanceof Request && !init ? input : new Request(input, init);
      return await faults.apply(request, () => api.serve(request));
    },
    inject: (fault) => faults.add(fault),
    settled,
    close() {
      for (const controller of deliveries.keys()) controller.abort();
      return settled();
    },
  };
}
