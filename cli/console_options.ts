import { isLoopback, type ListenAddress } from "../app/listen.ts";
import type { Settings } from "../app/settings.ts";
import { UserError } from "../app/user_error.ts";

const MIN_TOKEN_LENGTH = 16;

/** What the settings say about the console. */
export interface ConsoleSettings {
  address: ListenAddress;
  publicUrl?: string;
  /** The token that the settings give, if any. */
  ownToken?: string;
  userHeader?: string;
}

/** Reads and checks the console's own settings. */
export function consoleOptions(settings: Settings): ConsoleSettings {
  const host = settings.get("CONSOLE_HOST");
  const publicUrl = settings.get("CONSOLE_URL");
  const ownToken = settings.get("CONSOLE_TOKEN")?.trim();
  const exposed = !isLoopback(host) || publicUrl;
  if (exposed && (ownToken?.length ?? 0) < MIN_TOKEN_LENGTH) {
    throw new UserError(
      "With CONSOLE_URL, or a CONSOLE_HOST beyond loopback, " +
        `CONSOLE_TOKEN must have ${MIN_TOKEN_LENGTH} characters or more`,
    );
  }
  const userHeader = settings.get("CONSOLE_USER_HEADER");
  // The header's value is stored and logged, so it must not be one that carries the token.
  if (userHeader && (!/^[\w-]+$/.test(userHeader) || /authorization$|^cookie$/i.test(userHeader))) {
    throw new UserError(
      "CONSOLE_USER_HEADER must be the name of a header that has only the user's name, " +
        "such as X-Forwarded-User",
    );
  }
  const port = settings.get("CONSOLE_PORT");
  return { address: { host, port, portName: "CONSOLE_PORT" }, publicUrl, ownToken, userHeader };
}
