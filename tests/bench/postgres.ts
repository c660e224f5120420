import { run } from "../support/processes.ts";
import { startPostgres } from "../support/services.ts";
import { tools } from "../support/tools.ts";
import { program } from "./load.ts";

export default async function* (t) {
  const postgres = await startPostgres(t);
  for (const size of ["32", "500"]) {
    const drain = (library, ...more) => async (t) => {
      const args = [
        program("postgres_queue.js"),
        library,
        await postgres.createDatabase(),
        size,
        ...more,
      ];
      return { "events/s": Number(await run(t, tools.node24, args)) };
    };
    yield {
      title: `Handling 20,000 events on PostgreSQL, ${size} at a time, on Node 24`,
      rounds: 5,
      contenders: {
        "Inbox": drain("inbox"),
        "pg-boss, batching and bursting": drain("boss"),
        "graphile-worker, batching": drain("graphile"),
        ...size === "32" && { "The same, claiming 500 ahead": drain("graphile", "500") },
      },
    };
  }
}
