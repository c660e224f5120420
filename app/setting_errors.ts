// The SDK's errors name its options, but a person who runs a command knows only the settings.

import { ValidationError } from "@messaging/sdk";
import { UserError } from "./user_error.ts";

/** Where a message names an option: as its subject, or as a word in camel case. */
const OPTION = /^(?:(?:The|Every) webhook )?[a-z][\w.]*|\b[a-z]+[A-Z]\w*|(?<=^region and )edge/g;

/**
 * Rewords an error of the SDK with the settings among `names` that stand for its options. The name
 * of such a setting ends in that of its option, as `TWILIO_AUTH_TOKEN` does in `authToken`.
 */
export function inTermsOfSettings(error: unknown, names: readonly string[]): unknown {
  if (!(error instanceof ValidationError)) return error;
  const settingFor = (option: string): string =>
    option.split(/[ .]/).slice(-2).flatMap((part) => {
      const ending = `_${part.replace(/[A-Z]/g, "_$&").toUpperCase()}`;
      return names.filter((name) => name.endsWith(ending));
    })[0] ?? option;
  return new UserError(error.message.replace(OPTION, settingFor), { cause: error });
}
