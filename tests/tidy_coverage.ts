// The tests kill some of their processes, which may then leave half a file of coverage. One such
// file would stop `deno coverage`.

for (const { name } of Deno.readDirSync("coverage")) {
  const path = `coverage/${name}`;
  try {
    JSON.parse(Deno.readTextFileSync(path));
  } catch {
    Deno.removeSync(path);
  }
}
