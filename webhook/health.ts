import type { WebhookHandler } from "@messaging/sdk";
import type { Backend } from "./backend.ts";
import type { BoundedLog } from "../app/log.ts";
import { errorText } from "../app/text.ts";

/** The health routes. Liveness asks nothing of the store, since a restart would not mend that. */
export function healthRoutes(backend: Backend, log: BoundedLog): Map<string, WebhookHandler> {
  const checks: Record<string, () => unknown> = {
    "/health": () => backend.checkStore(),
    "/health/live": () => {},
    "/health/ready": () => Promise.all([backend.checkStore(), backend.checkWorker()]),
  };
  return new Map(
    Object.entries(checks).map(([path, check]) => [path, async ({ method }) => {
      if (method !== "GET" && method !== "HEAD") {
        const headers = { allow: "GET, HEAD" };
        return Response.json({ message: "Method not allowed." }, { status: 405, headers });
      }
      try {
        await check();
        return Response.json({ status: "ok" });
      } catch (error) {
        log.write("error", `503 ${path}: ${errorText(error)}`);
        return Response.json({ status: "unavailable" }, { status: 503 });
      }
    }]),
  );
}
