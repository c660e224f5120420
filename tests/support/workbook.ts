import { strToU8, zipSync } from "fflate";

const lettersOf = (index) =>
  (index < 26 ? "" : lettersOf(Math.floor(index / 26) - 1)) + String.fromCharCode(65 + index % 26);

/** An .xlsx file. A cell is a text, a number, `[number, format]` or `[ISO date, format]`. */
export function workbook(sheets) {
  const [strings, formats] = [[], [0]];
  const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  const each = (items, write) => items.map(write).join("");
  function cell(value, reference) {
    if (typeof value === "string") {
      return `<c r="${reference}" t="s"><v>${strings.push(value) - 1}</v></c>`;
    }
    const [number, style] = Array.isArray(value)
      ? [value[0], formats.push(value[1]) - 1]
      : [value, 0];
    const type = typeof number === "string" ? ` t="d"` : "";
    return `<c r="${reference}" s="${style}"${type}><v>${number}</v></c>`;
  }
  const row = (cells, r) =>
    `<row r="${r + 1}">${each(cells, (value, c) => cell(value, lettersOf(c) + (r + 1)))}</row>`;
  const names = Object.keys(sheets);
  const idOf = (format, index) => typeof format === "number" ? format : 164 + index;
  const parts = {
    ...Object.fromEntries(names.map((name, i) => [
      `xl/worksheets/sheet${i}.xml`,
      `<worksheet><sheetData>${each(sheets[name], row)}</sheetData></worksheet>`,
    ])),
    "xl/workbook.xml": `<workbook><sheets>${
      each(names, (name, i) => `<sheet name="${name}" r:id="r${i}"/>`)
    }</sheets></workbook>`,
    "xl/_rels/workbook.xml.rels": `<Relationships>${
      each(names, (_, i) => `<Relationship Id="r${i}" Target="worksheets/sheet${i}.xml"/>`)
    }</Relationships>`,
    "xl/sharedStrings.xml": `<sst>${
      each(strings, (text) => `<si><t>${escaped(text)}</t></si>`)
    }</sst>`,
    "xl/styles.xml": `<styleSheet><numFmts>${
      each(formats, (format, i) =>
        typeof format === "string" ? `<numFmt numFmtId="${164 + i}" formatCode="${format}"/>` : "")
    }</numFmts><cellXfs>${
      each(formats, (format, i) => `<xf numFmtId="${idOf(format, i)}"/>`)
    }</cellXfs></styleSheet>`,
  };
  return zipSync(
    Object.fromEntries(Object.entries(parts).map(([path, xml]) => [path, strToU8(xml)])),
    { level: 1 },
  );
}
