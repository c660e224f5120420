// The spans, as the real OpenTelemetry SDK exports them.

import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { broadcast } from "@messaging/sdk/broadcast";
import { Inbox } from "@messaging/sdk/inbox";
import { context, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from "@opentelemetry/sdk-trace-base";
import ts from "typescript";
import { pollFeed } from "../../src/inbox/feed.ts";
import { inbound, status } from "../support/events.ts";
import { ada, bo, hello, onEachStore as it } from "../support/outboxes.ts";
import { failing, rateLimited } from "../support/senders.ts";
import { root } from "../support/tools.ts";

context.setGlobalContextManager(new AsyncLocalStorageContextManager());

function recording() {
  const exporter = new InMemorySpanExporter();
  const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const spans = () => exporter.getFinishedSpans();
  const named = (name) => spans().filter((span) => span.name === name);
  return { tracer: provider.getTracer("test"), spans, named };
}

const idOf = (span) => span.spanContext().spanId;
const parentOf = (span) => span.parentSpanContext?.spanId;
const linksOf = (span) => span.links.map(({ context }) => context.spanId);
const report = (id) => status(id, "delivered", { provider: "plivo" });

async function storedContexts({ store: { database } }) {
  const events = await database.read("SELECT traces FROM inbox_events");
  const messages = await database.read("SELECT document FROM inbox_messages");
  return [
    ...events.map(({ traces }) => traces),
    ...messages.map(({ document }) => JSON.parse(document).trace),
  ].filter(Boolean);
}

it("a message and its report are linked to the request that queued it", async ({ on, another }) => {
  const { tracer, named } = recording();
  const inbox = await another({ tracer });
  const { outbox } = on(undefined, {}, inbox);
  const { outbox: worker } = on(undefined, {}, await another({ tracer }));
  const request = await tracer.startActiveSpan("request", async (span) => {
    await outbox.enqueue(hello);
    await worker.drain();
    await inbox.add([report("plivo-1")]);
    await inbox.drain(() => tracer.startSpan("handler").end());
    return span;
  });

  const [queued] = named("send outbox");
  assert.equal(queued.kind, SpanKind.PRODUCER);
  assert.equal(parentOf(queued), idOf(request));
  const [worked] = named("process outbox");
  assert.equal(worked.kind, SpanKind.CONSUMER);
  assert.equal(parentOf(worked), undefined);
  assert.deepEqual(worked.links.map(({ context }) => context.traceId), [
    request.spanContext().traceId,
  ]);
  assert.deepEqual(linksOf(worked), [idOf(queued)]);
  const [sent] = named("send plivo");
  assert.equal(sent.kind, SpanKind.CLIENT);
  assert.equal(sent.status.code, SpanStatusCode.UNSET);
  assert.equal(parentOf(sent), idOf(worked));
  const [handled] = named("process inbox");
  assert.equal(parentOf(handled), undefined);
  assert.deepEqual(linksOf(handled), [idOf(named("send inbox")[0]), idOf(queued)]);
  assert.equal(parentOf(named("handler")[0]), idOf(handled));
});

it("an event that a worker takes at once is linked, and so is its reply", async ({ on, another }) => {
  const { tracer, named } = recording();
  const inbox = await another({ tracer });
  const { outbox } = on(undefined, {}, inbox);
  const worker = inbox.work((event) => event.kind === "inbound" && outbox.reply(event, "Yes"));
  await inbox.add([inbound(ada, "Open?")]);
  await inbox.idle();
  await inbox.add([report("plivo-1")]);
  await inbox.idle();
  await worker.stop();

  const [question, reported] = named("process inbox");
  const [reply] = named("send outbox");
  assert.deepEqual(linksOf(question), [idOf(named("send inbox")[0])]);
  assert.equal(parentOf(reply), idOf(question));
  assert.equal(parentOf(named("send plivo")[0]), idOf(reply));
  assert.equal(linksOf(reported)[1], idOf(reply));
});

it("a broadcast's request has one link to its run", async ({ on, another }) => {
  const { tracer, named } = recording();
  const { outbox } = on(undefined, {}, await another({ tracer }));
  const options = { outbox, content: "Hi", recipients: [{ phone: ada }, { phone: bo }] };
  await broadcast({ ...options, dryRun: true });
  await broadcast(options);
  const [worked] = named("process outbox");
  assert.deepEqual(linksOf(worked), named("send outbox").map(idOf));
  assert.equal(worked.attributes["messaging.batch.message_count"], 2);
});

it("spans hold nothing private, and records hold no context", async ({ on, another }) => {
  const { tracer, spans, named } = recording();
  const inbox = await another({ tracer });
  const words = `private ${ada}`;
  const limited = Object.assign(rateLimited(), { message: words });
  const { outbox } = on(failing(limited), { queue: "private", from: bo }, inbox);
  const message = { key: words, to: ada, content: words, collapseKey: words };
  await assert.rejects(outbox.send(message), limited);
  const shown = [await outbox.send(message), await outbox.get(words)];
  await inbox.add([inbound(ada, words)]);
  await inbox.drain((event) => {
    shown.push(event);
    throw Object.assign(new Error(words), { name: words, code: words });
  }, { onFailure: (failure) => shown.push(failure) });

  const failures = spans().filter(({ status }) => status.code === SpanStatusCode.ERROR);
  assert.deepEqual(failures.map(({ name, attributes }) => [name, attributes["error.type"]]), [
    ["send plivo", limited.code],
    ["send outbox", limited.code],
    ["process inbox", "_OTHER"],
  ]);
  const said = spans().map((span) => [span.name, span.attributes, span.status, span.events]);
  assert.doesNotMatch(JSON.stringify(said), /private|202555/);

  shown.push(await pollFeed(inbox.store.database, { limit: 10 }));
  for (const list of [inbox.list(), outbox.list(), outbox.conversation(ada)]) {
    shown.push(await Array.fromAsync(list));
  }
  assert.equal((await storedContexts(inbox)).length, 2);
  for (const span of [...named("send inbox"), ...named("send outbox")]) {
    assert(!JSON.stringify(shown).includes(idOf(span)));
  }
  await inbox.forget(ada);
  assert.deepEqual(await storedContexts(inbox), []);
});

function fail() {
  throw new Error("The tracer is broken");
}

const brokenSpan = { spanContext: fail, setAttribute: fail, setStatus: fail, end: fail };
const starting = (start) => ({ startActiveSpan: (_name, _options, run) => start(run) });
const USELESS_TRACERS = {
  "no tracer": undefined,
  "a disabled tracer": trace.getTracer("disabled"),
  "a tracer that throws first": starting(fail),
  "a tracer that throws afterwards": starting((run) => fail(run(brokenSpan))),
  "a tracer that rejects": starting(() => Promise.reject(new Error("The tracer is broken"))),
  "a tracer that never calls": starting(() => new Promise(() => {})),
  "a tracer that calls late": starting((run) => Promise.resolve(brokenSpan).then(run)),
  "a tracer that calls twice": starting((run) => [run(brokenSpan), run(brokenSpan)]),
  "a tracer that gives no span": starting((run) => run()),
};

for (const [name, tracer] of Object.entries(USELESS_TRACERS)) {
  it(`with ${name}, work runs once and no context is stored`, async ({ on, another }) => {
    const inbox = await another({ tracer });
    const { outbox, requests } = on(undefined, {}, inbox);
    assert.equal((await outbox.send(hello)).state, "sent");
    await assert.rejects(outbox.send({ ...hello, to: "" }), { code: "validation" });
    await outbox.enqueue({ ...hello, key: "later" });
    await outbox.drain();
    assert.equal(requests.length, 2);
    assert.equal(await inbox.add([report("plivo-1")]), 1);
    let runs = 0;
    await inbox.drain(() => runs++);
    assert.equal(runs, 1);
    assert.equal((await inbox.stats()).done, 1);
    assert.deepEqual(await storedContexts(inbox), []);
  });
}

it("something that is not a tracer is refused", ({ inbox }) => {
  assert.throws(() => new Inbox(inbox.store, { tracer: trace }), /must be an OpenTelemetry Tracer/);
});

test("a real Tracer has our type under strict TypeScript, and its provider has not", () => {
  const file = join(root, "tests/tracer.ts");
  const text = `
    import { trace } from "@opentelemetry/api";
    import type { Tracer } from "../src/inbox/tracing.ts";
    export const tracer: Tracer = trace.getTracer("app");
    // @ts-expect-error
    export const provider: Tracer = trace.getTracerProvider();`;
  const options = {
    strict: true,
    noEmit: true,
    allowImportingTsExtensions: true,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.NodeNext,
    types: [],
  };
  const host = ts.createCompilerHost(options);
  host.readFile = (name) => name === file ? text : ts.sys.readFile(name);
  const program = ts.createProgram([file], options, host);
  const errors = program.getSemanticDiagnostics(program.getSourceFile(file));
  assert.equal(ts.formatDiagnostics(errors, host), "");
});
