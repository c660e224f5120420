// Reads each named file as the command does, so that one process serves a whole table of tests.

import { readRecipients } from "../../cli/lists/recipients.ts";

for (const argument of Deno.args) {
  const { path, ...options } = argument.startsWith("{") ? JSON.parse(argument) : { path: argument };
  const content = options.optOuts ? undefined : options.content ?? "Hi";
  const result = await readRecipients(path, { region: "US", ...options, content }).then(
    (file) => ({
      phones: [...file].map(({ phone }) => phone),
      values: [...file].map(({ v, name }) => v ?? name),
      problems: file.rows.flatMap(({ problem }) => problem ?? []),
    }),
    (error) => ({ refused: error.message }),
  );
  console.log(JSON.stringify(result));
}
