import type { WebhookHandlerOptions } from "@messaging/sdk";
import { UserError } from "../cli/command.ts";
import type { Settings } from "../cli/settings.ts";

/** The sample server's secret, which anybody can look up. */
const SAMPLE_SECRET = "mySecret";

/** How the requests to each path are authenticated. */
export type Sources = Map<string, Pick<WebhookHandlerOptions, "secret" | "source">>;

/** Works out the webhook routes from the settings, with a warning for each weak spot. */
export function configureSources(
  settings: Settings,
  host: string,
): { sources: Sources; notes: string[] } {
  const secret = settings.secrets("WEBHOOK_SECRET") ??
    (isLoopback(host) ? [SAMPLE_SECRET] : undefined);
  if (!secret) {
    throw new UserError("WEBHOOK_SECRET must be set when HOST is not a loopback address");
  }
  const notes = secret.includes(SAMPLE_SECRET)
    ? [
      "warning: /webhooks accepts the public sample secret: set WEBHOOK_SECRET before you expose it",
    ]
    : [];
  return { sources: new Map([["/webhooks", { secret }]]), notes };
}

function isLoopback(host: string): boolean {
  return /^(localhost|::1|127(\.\d{1,3}){3})$/i.test(host);
}
