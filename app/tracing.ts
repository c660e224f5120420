// Deno's own OpenTelemetry, and the way to carry a span to another thread or process.

import type { Tracer } from "@messaging/sdk/inbox";

/** Deno reads this as it starts, so a value that `.env` sets later does not count. */
const IS_ON = Deno.env.get("OTEL_DENO") === "true";
/** The key under which OpenTelemetry keeps a context's span. */
const SPAN = Symbol.for("OpenTelemetry Context Key SPAN");

/** The ids of a span, as plain data. */
export interface ParentSpan {
  traceId: string;
  spanId: string;
  traceFlags: number;
}

/** Deno's tracer, if `OTEL_DENO` has turned it on. */
export function denoTracer(): Tracer | undefined {
  return IS_ON ? Deno.telemetry.tracerProvider.getTracer("@messaging/sdk") : undefined;
}

/** The active span, if there is one. */
export function activeSpan(): ParentSpan | undefined {
  return IS_ON ? Deno.telemetry.contextManager.active().getValue(SPAN)?.spanContext() : undefined;
}

/** Runs `work` so that its spans are children of one in another thread or process. */
export function underSpan<Result>(parent: ParentSpan | undefined, work: () => Result): Result {
  if (!parent) return work();
  const { contextManager } = Deno.telemetry;
  const context = contextManager.active().setValue(SPAN, { spanContext: () => parent });
  return contextManager.with(context, work);
}
