import { compact } from "../../core/json.ts";
import { refuseMisspelt } from "../../core/misspelling.ts";
import { checkField, requireText } from "../../core/validate.ts";
import type { MessageTemplate } from "../../model/message.ts";
import type { SenderProfile } from "./profile.ts";

/** What providers and other libraries call a template's values. */
const OTHER_NAMES = [
  "variables",
  "contentVariables",
  "vars",
  "params",
  "values",
  "args",
  "arguments",
  "components",
  "placeholders",
  "data",
];

/**
 * Checks a template against a provider's rules, and returns it. Values under another name, or in
 * another form, are refused, since the template would go out without them.
 */
export function checkedTemplate(
  profile: SenderProfile,
  template: MessageTemplate,
): MessageTemplate {
  const name = requireText("template.name", template?.name);
  const language = template.language ?? undefined;
  const parameters = template.parameters ?? undefined;
  refuseMisspelt(template, { parameters: OTHER_NAMES });
  checkField("template.language", typeof (language ?? "") === "string", "must be a string");
  checkField(
    "template.parameters",
    Object.prototype.toString.call(parameters ?? {}) === "[object Object]",
    'must be an object with a key for each value, such as { "1": "Ada" }',
  );
  profile.checkTemplate?.({ name, language });
  return compact({ name, language, parameters });
}
