import { stringify } from "csv-stringify/sync";
import type { Context } from "hono";

/**
 * Answers with a CSV file in which no cell is taken for a formula. Rows are read as they are sent.
 */
export function csv(
  c: Context,
  name: string,
  columns: string[],
  rows: AsyncIterable<object> | Iterable<object>,
): Response {
  async function* lines(): AsyncGenerator<string> {
    yield stringify([columns], { bom: true });
    for await (const row of rows) yield stringify([row], { columns, escape_formulas: true });
  }
  return c.body(ReadableStream.from(lines()).pipeThrough(new TextEncoderStream()), 200, {
    "content-type": "text/csv; charset=utf-8",
    "content-disposition": `attachment; filename="${name}.csv"`,
  });
}
