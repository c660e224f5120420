import { join } from "node:path";
import { broadcast } from "@messaging/sdk/broadcast";
import { Outbox } from "@messaging/sdk/outbox";
import { serve } from "../support/net.ts";
import { run } from "../support/processes.ts";
import { openInbox } from "../support/stores.ts";
import { root, tempDir, tools } from "../support/tools.ts";
import { numberOf } from "./filled.ts";

const COUNT = 100_000;
const from = "+12025550199";
const sidOf = (to) => `SM${to.slice(1).padStart(32, "0")}`;

export default async function* (t) {
  const path = join(tempDir(t), "inbox.db");
  const send = ({ to }) => ({
    provider: "twilio",
    accepted: to.map((to) => ({ to, messageId: sidOf(to) })),
    refused: [],
  });
  const outbox = new Outbox(await openInbox(t, `sqlite:${path}`), {
    client: { provider: "twilio", maxRecipients: 1_000, send },
    from,
  });
  const recipients = Array.from({ length: COUNT }, (_, i) => numberOf(i));
  await broadcast({ outbox, content: "Hi", recipients });

  let requests = 0;
  const baseUrl = serve(t, ({ url }) => {
    requests++;
    const { pathname, searchParams } = new URL(url);
    const start = Number(searchParams.get("PageToken"));
    const date = new Date().toUTCString();
    const messages = (searchParams.has("To") ? [] : recipients.slice(start, start + 1_000)).map((
      to,
    ) => (
      {
        sid: sidOf(to),
        direction: "outbound-api",
        status: "delivered",
        from,
        to,
        body: "Hi",
        date_created: date,
        date_updated: date,
      }
    ));
    const hasMore = messages.length && start + 1_000 < COUNT;
    return Response.json({
      messages,
      next_page_uri: hasMore ? `${pathname}?PageToken=${start + 1_000}` : null,
    });
  });
  async function reconcile(t) {
    requests = 0;
    const args = [
      "run",
      "-A",
      "--config=deno.json",
      "tests/bench/programs/reconcile.ts",
      JSON.stringify({ path, baseUrl, from }),
    ];
    return { ...JSON.parse(await run(t, tools.deno, args, { cwd: root })), requests };
  }
  yield {
    title: "Reconciling 100,000 Twilio messages in SQLite, each run in a new process",
    rounds: 1,
    contenders: { "every status is missing": reconcile, "nothing is missing": reconcile },
  };
}
