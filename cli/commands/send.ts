import { setTimeout } from "node:timers/promises";
import type { Command } from "commander";
import type { MessageToSend, Outbox, OutboxMessage, SendingHours } from "@messaging/sdk/outbox";
import { tidySender } from "@messaging/sdk/sms";
import { chooseProvider, configureProvider, PROVIDER_NAMES } from "../../app/clients.ts";
import { createOutbox } from "../../app/outbox.ts";
import { loadSettings } from "../../app/environment.ts";
import { DATABASE } from "../../app/settings.ts";
import { say } from "../../app/terminal.ts";
import { UserError } from "../../app/user_error.ts";
import { collect, stopSignal } from "../command.ts";
import { openInbox } from "../database.ts";
import { addExamples, addSettings, SENDING_HELP } from "../help.ts";
import { printOutcome } from "../messages.ts";
import { addressReader } from "../phone.ts";
import { sendingHours, sendTime, showTime } from "../times.ts";

const REPORT_WAIT_MS = 120_000;
const POLL_MS = 200;

interface Flags {
  content?: string;
  media?: string[];
  channel?: MessageToSend["channel"];
  from?: string;
  key?: string;
  collapseKey?: string;
  metadata?: MessageToSend["metadata"];
  at?: Date;
  hours?: SendingHours;
  region?: string;
  provider?: string;
  sensitive?: boolean;
  wait?: boolean;
  json?: boolean;
}

/** `messaging send`: sends one message through the outbox. */
export function define(command: Command): void {
  command
    .description("Sends one text, unless its recipient has opted out, and keeps a record of it.")
    .argument("<number>", "The recipient: a number, or a WhatsApp user id")
    .option("--content <text>", "The text, sent exactly as it is")
    .option("--media <url>", "A file to attach. Repeat it for more", collect)
    .option("--channel <name>", "sms or whatsapp")
    .option("--sensitive", "Never show the text, and erase it once it is sent")
    .option("--from <sender>", "A number of yours, or a name")
    .option("--key <key>", "Names the message, so that repeating the command sends nothing")
    .option("--collapse-key <value>", "Cancels older unsent texts to them that have this value")
    .option("--metadata <json>", "A JSON object to keep on the record", parseMetadata)
    .option("--at <time>", "When to send it. A time with no zone is this machine's", sendTime)
    .option("--hours <range>", "Only within these, such as '8-21 Europe/Paris'", sendingHours)
    .option("--region <US>", "The country of a number that has no country code")
    .option("--provider <name>", PROVIDER_NAMES)
    .option("--wait", "Wait for its time, and for up to two minutes for its delivery")
    .option("--json", "Print the record as JSON")
    .action(send);
  addExamples(command, "send +12025550101 --from Acme --content 'See you at 9' --key visit:42");
  addSettings(command, ...SENDING_HELP, DATABASE);
}

function parseMetadata(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new UserError(`--metadata must be a JSON object, such as '{"visit":7}'`);
  }
}

async function send(number: string, flags: Flags): Promise<void> {
  if (flags.content === undefined && !flags.media) {
    throw new UserError("Give --content, --media or both");
  }
  const settings = loadSettings();
  const { sending, explain } = configureProvider(
    settings,
    chooseProvider(settings, flags.provider),
  );
  const from = tidySender(flags.from ?? sending.from ?? "");
  if (!from) throw new UserError("Give --from, or set SEND_FROM");
  const to = (await addressReader(flags.region))(number);
  const { key = `send:${crypto.randomUUID()}`, content, at: sendAt, hours } = flags;
  if (sendAt && +sendAt < Date.now() - 60_000) {
    say(`${showTime(sendAt)} has passed, so it is due now.`);
  }

  await using opened = await openInbox(settings, "create");
  const outbox = await createOutbox(opened.inbox, sending);
  const stop = stopSignal();
  stop.onabort = () => say("Stopping: a request in flight is waited for, to record its outcome");
  const wanted = {
    key,
    to,
    from,
    content,
    mediaUrls: flags.media,
    channel: flags.channel,
    sensitive: flags.sensitive,
    collapseKey: flags.collapseKey,
    metadata: flags.metadata,
    sendAt,
    hours,
  };
  try {
    const message = await outbox.send(wanted);
    await printOutcome(
      flags.wait ? await waitFor(outbox, wanted, message, stop) : message,
      flags.json,
    );
  } catch (error) {
    if ((await outbox.get(key))?.state !== "pending") throw error;
    // With no key, a repeat of the command is another message, and a worker must not add this one.
    if (flags.key === undefined) await outbox.cancel(key);
    const next = flags.key === undefined ? "" : ". It stays pending, for a repeat or a worker";
    throw new UserError(`Nothing was sent. ${explain(error)}${next}`);
  }
}

async function waitFor(
  outbox: Outbox,
  wanted: MessageToSend,
  message: OutboxMessage,
  stop: AbortSignal,
): Promise<OutboxMessage> {
  if (message.state === "pending") say(`Waiting until ${showTime(message.sendAt!)} to send it`);
  while (message.state === "pending" && !stop.aborted) {
    await setTimeout(POLL_MS);
    if (Date.parse(message.sendAt!) <= Date.now()) message = await outbox.send(wanted);
  }
  const awaited = ({ state, delivery = "unknown" }: OutboxMessage): boolean =>
    ["sent", "unknown"].includes(state) && !["delivered", "read", "failed"].includes(delivery);
  if (awaited(message)) say("Waiting for the delivery report, which `messaging webhook` receives");
  const deadline = Date.now() + REPORT_WAIT_MS;
  while (awaited(message) && !stop.aborted && Date.now() < deadline) {
    await setTimeout(POLL_MS);
    message = { ...(await outbox.get(message.key))!, earlier: message.earlier };
  }
  if (awaited(message)) {
    say("No final report has come. Is the server running, on this DATABASE_URL?");
    Deno.exitCode = 1;
  }
  return message;
}
