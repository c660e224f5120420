import {
  getCountries,
  getCountryCallingCode,
  parsePhoneNumberFromString,
} from "libphonenumber-js/max";
import { UserError } from "../../app/user_error.ts";
import { type NumberOrigin, type PhoneReader, tryReading } from "../phone.ts";
import { wordsOf } from "./cells.ts";
import { isOrdinaryName } from "./english.ts";
import { written } from "./filters.ts";
import { namesOthers, namesPhone } from "./names.ts";
import { longPattern } from "./patterns.ts";
import { chooseOne } from "./question.ts";
import { cellsOf, columnNamed, type Sheet } from "./sheet.ts";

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
  /** The columns with the numbers. */
  phoneIndexes: readonly number[];
  readPhone: PhoneReader;
}

/** Finds the columns of calling codes or, failing that, those of countries. */
export async function findCountries(sheet: Sheet, options: CountryOptions): Promise<Countries> {
  const { columns } = sheet;
  const indexes = options.countryColumn !== undefined
    ? [columnNamed(columns, options.countryColumn, "--country-column")]
    : await chooseColumns(sheet, options);
  return {
    indexes,
    of(cells): NumberOrigin | undefined {
      const origins = indexes.filter((index) => cells[index]).map((index) => {
        const origin = originOf(cells[index]!);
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

async function chooseColumns(sheet: Sheet, options: CountryOptions): Promise<number[]> {
  const found = sheet.columns.flatMap((name, index) => {
    const words = wordsOf(name);
    const sample = cellsOf(sheet, index).filter(Boolean).take(SAMPLE_SIZE).toArray();
    if (!name || !sample.length || namesOthers(name) || NOT_WHERE_THEY_LIVE.test(words)) return [];
    const isNamed = NAME.test(words) ||
      sample.every((cell) => /^'?\+\d{1,3}$/.test(cell) && originOf(cell));
    const hasCodes = isNamed && sample.some((cell) => /\d/.test(cell) && originOf(cell));
    // Short words such as "no" and "de" are codes of countries only in capitals.
    const isCountry = (cell: string): boolean =>
      /^([A-Z]{2}|\D{4,50}|[^\p{ASCII}]+|USA)$/u.test(cell) && Boolean(originOf(cell));
    const isOther = isOrdinaryName(name) && !/location|region|area/.test(words);
    const mayCount = isNamed || !isOther && sample.filter(isCountry).length * 2 > sample.length;
    return mayCount ? [{ name, index, isNamed, hasCodes }] : [];
  });
  // A calling code is part of the number, where a country may only be where somebody is from.
  const codes = found.filter(({ hasCodes }) => hasCodes);
  if (codes.length) return codes.map(({ index }) => index);
  const named = found.filter(({ isNamed }) => isNamed);
  const used: number[] = [];
  for (const { name, index, isNamed } of named.length ? named : found) {
    const clash = !(isNamed && namesPhone(name)) && findClash(sheet, index, isNamed, options);
    const text = `The column "${name}" names countries, which may not be those of the numbers`;
    const choices = clash && [
      { flag: written("country-column", name), effect: clash.byColumn, answer: true },
      { flag: written("ignore-column", name), effect: clash.byRegion, answer: false },
    ];
    if (choices && await chooseOne({ text, choices })) return [index];
    if (!clash && isNamed) used.push(index);
  }
  return used;
}

/** Describes both readings of the first row in which a column and `--region` disagree. */
function findClash(
  { rows }: Sheet,
  index: number,
  isNamed: boolean,
  { region, phoneIndexes, readPhone }: CountryOptions,
): { byColumn: string; byRegion: string } | undefined {
  for (const { line, cells } of rows) {
    const origin = originOf(cells[index] ?? "");
    if (!origin || origin.defaultCountry === region?.toUpperCase()) continue;
    for (const phone of phoneIndexes.map((place) => cells[place] ?? "")) {
      if (!/^[\d(]/.test(phone)) continue;
      const byRegion = tryReading(readPhone, phone);
      // A number that takes no texts is no rival to that of a column with a clear name.
      const type = byRegion && parsePhoneNumberFromString(byRegion)?.getType();
      if (isNamed && !type?.includes("MOBILE")) continue;
      const byColumn = tryReading(readPhone, phone, origin);
      if (!byColumn || byColumn === byRegion) continue;
      const reads = `reads line ${line} as`;
      return { byColumn: `${reads} ${byColumn}`, byRegion: `${reads} ${byRegion ?? "no number"}` };
    }
  }
}

let origins: Map<string, NumberOrigin> | undefined;

/** Reads a calling code, a country's two letters, or its name. */
function originOf(cell: string): NumberOrigin | undefined {
  origins ??= listOrigins();
  return origins.get(/^\D*?(?:\+|00)?(\d{1,3})\)?$/.exec(cell)?.[1] ?? wordsOf(cell));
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
