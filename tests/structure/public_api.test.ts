// Every export is a promise to users. After a change that is meant, update the snapshot with
// `UPDATE_SNAPSHOT=1 deno task test tests/structure`, and check in the diff that nothing was taken
// away.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import ts from "typescript";
import { denoJson } from "../support/processes.ts";
import { read } from "../support/snippets.ts";
import { root } from "../support/tools.ts";

const SNAPSHOT = "tests/fixtures/public_api.txt";
const printer = ts.createPrinter({ removeComments: true });

/** A module's exports by name, each as the declaration that a user's compiler sees. */
function exportsOf(file) {
  const { outputText } = ts.transpileDeclaration(read(file), {
    compilerOptions: { stripInternal: true },
  });
  const source = ts.createSourceFile(file, outputText, ts.ScriptTarget.Latest);
  const from = (node) => exportsOf(join(dirname(file), node.moduleSpecifier.text));
  const declarations = {};
  for (const node of source.statements) {
    if (ts.isExportDeclaration(node)) {
      const origin = node.moduleSpecifier && from(node);
      for (const { name: { text }, isTypeOnly } of node.exportClause.elements) {
        const imported = source.statements.find((other) =>
          other.importClause?.namedBindings.elements.some(({ name }) => name.text === text)
        );
        const declaration = (origin ?? from(imported))[text];
        // A class that is exported only as a type cannot be built or tested for.
        declarations[text] = node.isTypeOnly || isTypeOnly
          ? declaration.replace(/^class/, "type-only class")
          : declaration;
      }
    } else if (node.modifiers?.some(({ kind }) => kind === ts.SyntaxKind.ExportKeyword)) {
      const { name } = node.declarationList?.declarations[0] ?? node;
      const text = printer.printNode(ts.EmitHint.Unspecified, node, source);
      declarations[name.text] = text.replace(/^export (declare )?/, "").replace(
        "    #private;\n",
        "",
      );
    }
  }
  return declarations;
}

test("the public API is what the snapshot says", () => {
  const shown = new Set();
  const actual = Object.entries(denoJson.exports).map(([entry, file]) => {
    const lines = Object.entries(exportsOf(file)).map(([name, declaration]) =>
      shown.has(declaration) ? `${name}, as above` : shown.add(declaration) && declaration
    );
    return `# ${denoJson.name}${entry.slice(1)}\n\n${lines.join("\n")}\n`;
  }).join("\n");
  if (process.env.UPDATE_SNAPSHOT) writeFileSync(join(root, SNAPSHOT), actual);
  assert.equal(actual, read(SNAPSHOT));
});
