// Reads each named file as the command does, so that one process serves a whole property test.

import { readRecipients } from "../../cli/lists/recipients.ts";

for (const path of Deno.args) {
  const result = await readRecipients(path, { content: "Hi", region: "US" }).then(
    (file) => ({ phones: [...file].map(({ phone }) => phone) }),
    (error) => ({ refused: error.message }),
  );
  console.log(JSON.stringify(result));
}
