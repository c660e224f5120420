import { dirname, join } from "node:path";
import ts from "typescript";
import { read } from "./snippets.ts";

const printer = ts.createPrinter({ removeComments: true });

const known = new Map();

/** A module's exports by name, each as the declaration that a user's compiler sees. */
export function exportsOf(file) {
  if (!known.has(file)) known.set(file, readExports(file));
  return known.get(file);
}

function readExports(file) {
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
