import assert from "node:assert/strict";
import { test } from "node:test";
import { classifyKeyword } from "@messaging/sdk/sms";
import { read } from "../support/snippets.ts";

test("replies that people might write are read as they are labelled, but for the known few", () => {
  const rows = read("tests/fixtures/replies.tsv").trim().split("\n")
    .filter((line) => !line.startsWith("#")).map((line) => line.split("\t"));
  assert(rows.length >= 150);
  const surprises = rows.filter(([label, text, misread]) => {
    const stops = classifyKeyword(text.replaceAll("\\n", "\n")) === "opt-out";
    return (stops === (label === "opt-out")) === Boolean(misread);
  });
  assert.deepEqual(surprises, []);
});

test("keywords can be added and turned off", () => {
  const options = {
    optOut: ["Schluß jetzt"],
    optIn: ["JOIN"],
    help: ["hilfe"],
    ignore: ["Cancel"],
  };
  const texts = ["schluß JETZT!", "join", "Hilfe?", "cancel", "cancel all texts", "AIDE", "Ayuda"];
  assert.deepEqual(texts.map((text) => classifyKeyword(text, options)), [
    ...["opt-out", "opt-in", "help"],
    ...[undefined, "opt-out", "help", "help"],
  ]);
  assert.throws(() => classifyKeyword("x", { optOut: "STOP" }), /list of words/);
});
