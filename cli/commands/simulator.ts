import type { Command } from "commander";
import {
  createProviderSimulator,
  createSimulator,
  type ProviderSimulatorOptions,
  type Simulator,
} from "@messaging/sdk/testing";
import { chooseProvider, PROVIDER_NAMES } from "../../app/clients.ts";
import { loadSettings } from "../../app/environment.ts";
import { listen } from "../../app/listen.ts";
import { PROVIDERS } from "../../app/providers/mod.ts";
import { SAMPLE_SECRET, type Settings, SIMULATOR } from "../../app/settings.ts";
import { say } from "../../app/terminal.ts";
import { errorText } from "../../app/text.ts";
import { UserError } from "../../app/user_error.ts";
import { exitAtDeadline, stopSignal, untilAborted } from "../command.ts";
import { addExamples, addSettings } from "../help.ts";

interface Flags {
  provider: string;
  fail?: string[];
  outOfOrder?: boolean;
  dropCallbacks?: boolean;
}

/** A simulator, and what to tell its user once its address is known. */
type Simulation = Pick<Simulator, "fetch" | "close"> & {
  announce(url: string): void | Promise<void>;
};

/** `messaging simulator`: serves a simulated provider on a port. */
export function define(command: Command): void {
  command
    .description("Takes sends as a provider does, and posts signed webhooks for each.")
    .option("--provider <name>", PROVIDER_NAMES, "messaging")
    .option("--fail <number...>", "Report the messages to these as failed")
    .option("--drop-callbacks", "Post no callbacks, so that only reconciling finds them")
    .option("--out-of-order", "Post each final report before the earlier one")
    .action(simulate);
  addExamples(command, "simulator", "simulator --provider twilio --fail +12025550102");
  addSettings(command, "HOST", SIMULATOR, "WEBHOOK_SECRET", "MESSAGING_API_KEY");
}

async function simulate(flags: Flags): Promise<void> {
  const stop = stopSignal();
  const settings = loadSettings();
  const provider = chooseProvider(settings, flags.provider);
  const simulation = provider === "messaging"
    ? messagingApi(settings, flags)
    : simulatedProvider(provider, settings, flags);
  await using server = listen({
    host: settings.get("HOST"),
    port: settings.get("PORT", SIMULATOR.PORT.default),
    portName: "PORT",
  }, (request) => simulation.fetch(request));
  await simulation.announce(server.url);

  await untilAborted(stop);
  exitAtDeadline((seconds) => say(`Gave up on the requests in flight after ${seconds} s`));
  await simulation.close();
}

function messagingApi(settings: Settings, { fail, outOfOrder, dropCallbacks }: Flags): Simulation {
  if (fail || outOfOrder || dropCallbacks) {
    throw new UserError("--fail, --drop-callbacks and --out-of-order need another --provider");
  }
  return {
    ...createSimulator({
      ...webhookOptions(settings),
      apiKey: settings.get("MESSAGING_API_KEY"),
      webhookSecret: settings.get("WEBHOOK_SECRET"),
    }),
    announce: (url) => say(`Listening on ${url} as the Messaging API`),
  };
}

function simulatedProvider(
  provider: string,
  settings: Settings,
  { fail, outOfOrder, dropCallbacks = false }: Flags,
): Simulation {
  const { client, simulator } = PROVIDERS[provider]!;
  if (!simulator) throw new UserError(`There is no simulator of ${provider}`);
  // These are the settings that the other commands read, so that one `.env` serves them all.
  const { ids, token, signer = token, publicKey } = simulator;
  const secret = settings.get(signer) ?? SAMPLE_SECRET;
  const network = createProviderSimulator({
    ...webhookOptions(settings),
    provider: provider as ProviderSimulatorOptions["provider"],
    secret,
    apiSecret: settings.get(token) ?? SAMPLE_SECRET,
    accountId: ids[0] && settings.text(ids[0]),
    outOfOrder,
    dropCallback: () => dropCallbacks,
    outcome({ to, content, mediaUrls = [] }) {
      say(`To ${to}: ${[content, ...mediaUrls].filter(Boolean).join(" ")}`);
      return fail?.includes(to) ? "failed" : "delivered";
    },
  });
  return {
    close: network.close,
    async fetch(request: Request): Promise<Response> {
      if (!request.url.endsWith("/simulator/receive")) return await network.fetch(request);
      try {
        await network.receive(await request.json());
        return Response.json({ message: "Received." });
      } catch (error) {
        return Response.json({ message: errorText(error) }, { status: 400 });
      }
    },
    async announce(url): Promise<void> {
      const key = await network.publicKey();
      say(`Listening on ${url} as ${provider}. The other commands reach it with these settings:`);
      say(`  SEND_PROVIDER=${provider}`);
      // Replies go to this number, and reconciling asks only about the outbox's own senders.
      say("  SEND_FROM=+12025550199");
      say(`  ${client!.urlSetting}=${url}`);
      for (const name of ids) say(`  ${name}=${network.accountId}`);
      // A secret that is set already is not shown.
      for (const name of new Set([token, signer])) {
        if (!settings.text(name)) say(`  ${name}=${SAMPLE_SECRET}`);
      }
      if (publicKey) say(`  ${publicKey}=${key}`);
      say(
        `To write in: curl ${url}/simulator/receive -d '{"from":"+12025550101","content":"STOP"}'`,
      );
    },
  };
}

function webhookOptions(
  settings: Settings,
): { webhookUrl?: string; deliveryDelayMs: number; webhookHandler: typeof post } {
  return {
    webhookUrl: settings.get("WEBHOOK_URL"),
    deliveryDelayMs: settings.get("DELIVERY_DELAY_MS"),
    webhookHandler: post,
  };
}

/** Posts an event and says how that went, since a failed one has no other trace. */
async function post(request: Request): Promise<Response> {
  try {
    const response = await fetch(request);
    say(`The receiver answered ${response.status}`);
    return response;
  } catch (error) {
    say(`No answer from ${new URL(request.url).host} (WEBHOOK_URL), so the event is lost`);
    throw error;
  }
}
