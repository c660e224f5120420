import { getCountries, getCountryCallingCode } from "libphonenumber-js/max";
import { confirmed, say } from "../../app/terminal.ts";
import { UserError } from "../../app/user_error.ts";
import type { NumberOrigin } from "../phone.ts";
import { wordsOf } from "./cells.ts";
import { isOrdinaryName } from "./english.ts";
import { quoted } from "./filters.ts";
import { namesOthers } from "./names.ts";
import { longPattern } from "./patterns.ts";
import { columnNamed, type Sheet } from "./sheet.ts";

const NAME = longPattern(String.raw`
    country|(dial|dialing|dialling|calling|isd|intl|phone) ?(code|prefix)|\b(land|pays|pais|
    paese|nazione|kraj|maa|orszag|zeme|ulke|tara|indicatif|prefijo|prefisso|ddi|isd)\b|
    (lander|landes)(vorwahl|code)|страна|国家`);
const NOT_WHERE_THEY_LIVE = /birth|origin|citizen|passport|destination/;
const LANGUAGES =
  "en de fr es pt it nl sv da nb fi pl cs sk hu ro tr el ru uk bg hr ar he id vi zh ja ko".split(
    " ",
  );
const SAMPLE_SIZE = 100;
const ALIASES = {
  US: ["usa", "u s", "u s a", "ee uu", "eeuu", "eua", "united states of america"],
  GB: ["uk", "gbr", "great britain", "england", "scotland", "wales", "northern ireland"],
};

/** The columns that say which country a national number is of. */
export interface Countries {
  indexes: number[];
  of(cells: readonly string[]): NumberOrigin | undefined;
}

/** What decides whether a column of countries matters, and which one it is. */
export interface CountryOptions {
  region?: string;
  countryColumn?: string;
  /** The rows whose number has no +. */
  national: Sheet["rows"];
}

/** Finds the columns of calling codes or, failing that, those of countries. */
export async function findCountries(sheet: Sheet, options: CountryOptions): Promise<Countries> {
  const { columns } = sheet;
  const read = originReader();
  const indexes = options.countryColumn !== undefined
    ? [columnNamed(columns, options.countryColumn, "--country-column")]
    : certainColumns(sheet, read);
  if (!indexes.length) indexes.push(...await askAboutOthers(sheet, options, read));
  return {
    indexes,
    of(cells): NumberOrigin | undefined {
      const origins = indexes.filter((index) => cells[index]).map((index) => {
        const origin = read(cells[index]!);
        if (origin) return origin;
        throw new UserError(
          `"${cells[index]}" in the column ${columns[index]} is no known country: ` +
            `start the number with +`,
        );
      });
      if (new Set(origins).size > 1) {
        throw new UserError("Its columns name two countries: start the number with +");
      }
      return origins[0];
    },
  };
}

function sampleOf(rows: Sheet["rows"], index: number): string[] {
  return rows.values().map(({ cells }) => cells[index] ?? "").filter(Boolean).take(SAMPLE_SIZE)
    .toArray();
}

function certainColumns({ columns, rows }: Sheet, read: OriginReader): number[] {
  const found = columns.flatMap((name, index) => {
    const sample = sampleOf(rows, index);
    const named = NAME.test(wordsOf(name)) && !NOT_WHERE_THEY_LIVE.test(wordsOf(name));
    const plain = sample.every((cell) => /^'?\+\d{1,3}$/.test(cell) && read(cell));
    if (!name || !sample.length || !named && !plain || namesOthers(name)) return [];
    return [{ index, codes: sample.some((cell) => /\d/.test(cell) && read(cell)) }];
  });
  const hasCodes = found.some(({ codes }) => codes);
  return found.filter(({ codes }) => codes || !hasCodes).map(({ index }) => index);
}

/**
 * Countries under a name that we cannot read may be where people live, or only where they were
 * born.
 */
async function askAboutOthers(
  { columns }: Sheet,
  { region, national }: CountryOptions,
  read: OriginReader,
): Promise<number[]> {
  for (const [index, name] of columns.entries()) {
    const isKnown = isOrdinaryName(name) && !/location|region|area/i.test(name) ||
      NOT_WHERE_THEY_LIVE.test(wordsOf(name));
    if (!name || isKnown || namesOthers(name)) continue;
    // Short words such as "no" and "de" are codes of countries only in capitals.
    const sample = sampleOf(national, index);
    const countries = sample.flatMap((cell) =>
      /^([A-Z]{2}|\D{4,50}|[^\p{ASCII}]+|USA)$/u.test(cell) && read(cell)?.defaultCountry || []
    );
    if (
      countries.length * 2 <= sample.length ||
      countries.every((country) => country === region?.toUpperCase())
    ) continue;
    const question = `The column "${name}" names countries, such as "${sample.find(read)}"`;
    const [use, ignore] = ["--country-column", "--ignore-column"].map((flag) =>
      `${flag} ${quoted(name)}`
    );
    if (!Deno.stdin.isTerminal()) {
      throw new UserError(
        `${question}. If the numbers with no + are from those, pass ${use}, ` +
          `and otherwise ${ignore}`,
      );
    }
    const isUsed = await confirmed(`${question}. Are the numbers with no + from those?`);
    say(`Next time, pass ${isUsed ? use : ignore}`);
    if (isUsed) return [index];
  }
  return [];
}

type OriginReader = (cell: string) => NumberOrigin | undefined;

/** Reads a calling code, a country's two letters, or its name. */
function originReader(): OriginReader {
  let origins: Map<string, NumberOrigin> | undefined;
  return (cell) =>
    (origins ??= listOrigins()).get(
      /^\D*?(?:\+|00)?(\d{1,3})\)?$/.exec(cell)?.[1] ?? wordsOf(cell),
    );
}

function listOrigins(): Map<string, NumberOrigin> {
  const origins = new Map<string, NumberOrigin>();
  const namers = LANGUAGES.map((language) => new Intl.DisplayNames(language, { type: "region" }));
  for (const country of getCountries()) {
    const code = getCountryCallingCode(country);
    origins.set(code, { defaultCallingCode: code });
    const origin = { defaultCountry: country };
    const names = [country, ...namers.map((namer) => namer.of(country) ?? country)];
    for (const name of [...names, ...ALIASES[country as keyof typeof ALIASES] ?? []]) {
      origins.set(wordsOf(name), origin);
    }
  }
  return origins;
}
