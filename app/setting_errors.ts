// The SDK's errors name its options, but a person who runs a command knows only the settings.

import { ValidationError } from "@messaging/sdk";
import { UserError } from "./user_error.ts";

/**
 * Words an error of the SDK with the setting among `names` that stands for the option at fault. The
 * name of such a setting ends in that of its option, as `TWILIO_AUTH_TOKEN` does in `authToken`.
 * `suffix` follows the setting's name.
 */
export function inTermsOfSettings(error: unknown, names: readonly string[], suffix = ""): unknown {
  if (!(error instanceof ValidationError)) return error;
  const [setting] = (error.field?.split(".") ?? []).flatMap((part) => {
    const ending = `_${part.replace(/[A-Z]/g, "_$&").toUpperCase()}`;
    return names.filter((name) => name.endsWith(ending));
  });
  const message = setting ? `${setting}${suffix} ${error.explanation}` : error.message;
  return new UserError(message, { cause: error });
}
