import { getCountries, getCountryCallingCode } from "libphonenumber-js/max";
import { UserError } from "../../app/user_error.ts";
import type { Place } from "../phone.ts";
import { wordsOf } from "./cells.ts";
import { namesOthers } from "./names.ts";
import type { Sheet } from "./sheet.ts";

const NAME =
  /country|(dial|dialing|dialling|calling|isd|intl|phone) ?(code|prefix)|\b(land|pays|pais|paese|indicatif|prefijo|prefisso|ddi|isd)\b|(lander|landes)(vorwahl|code)|страна|国家/;
const NOT_WHERE_THEY_LIVE = /birth|origin|citizen|passport|destination/;
const LANGUAGES = ["en", "de", "fr", "es", "pt", "it", "nl"];
const ALIASES = {
  US: ["usa", "u s", "u s a", "ee uu", "eeuu", "eua", "united states of america"],
  GB: ["uk", "gbr", "great britain", "england", "scotland", "wales", "northern ireland"],
};

/** The columns that say which country a national number is of. */
export interface Countries {
  indexes: number[];
  of(cells: readonly string[]): Place | undefined;
}

/** Finds the columns of calling codes or, failing that, those of countries. */
export function findCountries({ columns, rows }: Sheet): Countries {
  const read = placeReader();
  const found = columns.flatMap((name, index) => {
    const sample = rows.values().map(({ cells }) => cells[index] ?? "").filter(Boolean).take(100)
      .toArray();
    const named = NAME.test(wordsOf(name)) && !NOT_WHERE_THEY_LIVE.test(wordsOf(name));
    const plain = sample.every((cell) => /^'?\+\d{1,3}$/.test(cell) && read(cell));
    if (!sample.length || !named && !plain || namesOthers(name)) return [];
    return [{ index, codes: sample.some((cell) => read(cell)?.defaultCallingCode) }];
  });
  const indexes = found.filter(({ codes }) => codes || !found.some(({ codes }) => codes)).map((
    { index },
  ) => index);
  return {
    indexes,
    of(cells): Place | undefined {
      const places = indexes.filter((index) => cells[index]).map((index) => {
        const place = read(cells[index]!);
        if (place) return place;
        throw new UserError(
          `"${cells[index]}" in the column ${
            columns[index]
          } is no known country: start the number with +`,
        );
      });
      if (new Set(places).size > 1) {
        throw new UserError("Its columns name two countries: start the number with +");
      }
      return places[0];
    },
  };
}

/** Reads a calling code, a country's two letters, or its name. */
function placeReader(): (cell: string) => Place | undefined {
  let places: Map<string, Place> | undefined;
  return (cell) =>
    (places ??= listPlaces()).get(/^\D*?(?:\+|00)?(\d{1,3})\)?$/.exec(cell)?.[1] ?? wordsOf(cell));
}

function listPlaces(): Map<string, Place> {
  const places = new Map<string, Place>();
  const namers = LANGUAGES.map((language) => new Intl.DisplayNames(language, { type: "region" }));
  for (const country of getCountries()) {
    const code = getCountryCallingCode(country);
    places.set(code, { defaultCallingCode: code });
    const place = { defaultCountry: country };
    const names = [country, ...namers.map((namer) => namer.of(country) ?? country)];
    for (const name of [...names, ...ALIASES[country as keyof typeof ALIASES] ?? []]) {
      places.set(wordsOf(name), place);
    }
  }
  return places;
}
