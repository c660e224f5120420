import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { startTask } from "../support/processes.ts";
import { providerApi } from "../support/provider_api.ts";
import { tempDir } from "../support/tools.ts";

export const SHORT_CODE = "55501";

/**
 * The commands on this database, with a list of these numbers and a Twilio on loopback.
 * `answer(to, response)` may hold a request back, or answer it first.
 */
export async function commandsOn(t, url, phones, answer = () => {}) {
  const requested = [];
  const api = await providerApi(t, ({ body }, response) => {
    const to = new URLSearchParams(body).get("To");
    requested.push(to);
    return answer(to, response);
  });
  const cwd = tempDir(t);
  writeFileSync(join(cwd, "list.csv"), ["phone", ...phones].join("\n"));
  const env = {
    DATABASE_URL: url,
    SEND_PROVIDER: "twilio",
    TWILIO_ACCOUNT_SID: "AC1",
    TWILIO_AUTH_TOKEN: "credential",
    TWILIO_BASE_URL: api.url,
  };
  const start = (task, args) => startTask(t, task, args, { cwd, env });
  return {
    requested,
    startBroadcast: (...flags) =>
      start("broadcast", ["list.csv", `--from=${SHORT_CODE}`, "--content=Hi", "--json", ...flags]),
    async runOutbox(...args) {
      const command = start("outbox", args);
      await command.exited;
      return command;
    },
  };
}
