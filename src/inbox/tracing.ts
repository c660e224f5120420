// OpenTelemetry spans, with no dependency. A span holds only fixed words, counts, a provider's name
// and an event's row id. A provider's id for a message is left out, since WhatsApp's holds a number.

import { MessagingError } from "../core/errors.ts";
import { notify } from "../core/notify.ts";

const KINDS = { client: 2, producer: 3, consumer: 4 };
const ERROR_STATUS = 2;
/** A W3C `traceparent`. Ids that are all zeros, as a disabled tracer gives, do not match. */
const TRACEPARENT = /^00-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})$/;

/** What is used of an OpenTelemetry `Tracer`, such as the result of `trace.getTracer("app")`. */
export interface Tracer {
  /** Starts a span, and calls `run` while it is the active one. */
  startActiveSpan(name: string, options: object, run: (span: never) => unknown): unknown;
}

interface SpanOptions {
  kind: number;
  attributes: Record<string, string | number | undefined>;
  links: Array<{ context: SpanContext }>;
  root: boolean;
}

interface Span {
  spanContext(): SpanContext;
  setAttribute(name: string, value: string): unknown;
  setStatus(status: { code: number }): unknown;
  end(): unknown;
}

interface SpanContext {
  traceId: string;
  spanId: string;
  traceFlags: number;
}

/** What a span says about some work. */
export interface SpanPlan<Result> {
  kind: keyof typeof KINDS;
  /** `"inbox"`, `"outbox"`, or a provider's name. */
  destination: string;
  id?: number;
  count?: number;
  /** The stored contexts to link to. */
  links?: ReadonlyArray<string | undefined>;
  /** The `error.type` of a result that stands for a failure. */
  failureOf?(result: Result): string | undefined;
}

/**
 * Runs `work` in a span, and gives it the span's context to store. Whatever the tracer does, `work`
 * starts at once, runs once, and alone decides the result.
 */
export function inSpan<Result>(
  tracer: Tracer | undefined,
  plan: SpanPlan<Result>,
  work: (trace?: string) => Promise<Result>,
): Promise<Result> {
  if (!tracer) return work();
  let running: Promise<Result> | undefined;
  const run = (trace?: string): Promise<Result> => running ??= (async () => await work(trace))();
  const operation = plan.kind === "consumer" ? "process" : "send";
  notify(() =>
    tracer.startActiveSpan(
      `${operation} ${plan.destination}`,
      spanOptions(operation, plan),
      (span: Span) =>
        run(traceOf(span)).then(plan.failureOf ?? (() => undefined), errorType)
          .then((failure) => endSpan(span, failure)),
    )
  );
  return run();
}

/** The `error.type` of what was thrown. The words of an error may quote a number or a text. */
export function errorType(error: unknown): string {
  return error instanceof MessagingError ? error.code : "_OTHER";
}

function spanOptions<Result>(operation: string, plan: SpanPlan<Result>): SpanOptions {
  const { kind, destination, id, count, links } = plan;
  return {
    kind: KINDS[kind],
    attributes: {
      "messaging.system": "messaging-sdk",
      "messaging.operation.name": operation,
      "messaging.operation.type": operation,
      "messaging.destination.name": destination,
      ...id !== undefined && { "messaging.message.id": `${id}` },
      ...count !== undefined && count > 1 && { "messaging.batch.message_count": count },
    },
    links: [...new Set(links)].flatMap(linkTo),
    // A worker's loop runs in the context of whoever last woke it, which is not its work's cause.
    root: kind === "consumer",
  };
}

function linkTo(trace = ""): SpanOptions["links"] {
  const [, traceId, spanId, flags] = TRACEPARENT.exec(trace) ?? [];
  if (!traceId || !spanId || !flags) return [];
  return [{ context: { traceId, spanId, traceFlags: parseInt(flags, 16) } }];
}

function traceOf(span: Span): string | undefined {
  try {
    const { traceId, spanId, traceFlags } = span.spanContext();
    const trace = `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, "0")}`;
    return TRACEPARENT.test(trace) ? trace : undefined;
  } catch {
    return undefined;
  }
}

function endSpan(span: Span, failure: string | undefined): void {
  if (failure !== undefined) {
    notify(() => span.setAttribute("error.type", failure));
    notify(() => span.setStatus({ code: ERROR_STATUS }));
  }
  notify(() => span.end());
}
