import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import {
  getCountries,
  getCountryCallingCode,
  getExampleNumber,
  parsePhoneNumberFromString,
} from "libphonenumber-js/max";
import examples from "libphonenumber-js/mobile/examples";
import { countryOf, isCountry } from "../../src/sms/countries.ts";

test("every country is known, and its mobiles belong where libphonenumber-js says", () => {
  for (const country of getCountries()) {
    assert(isCountry(country), country);
    const { number } = getExampleNumber(country, examples);
    assert.equal(countryOf(number), parsePhoneNumberFromString(number).country, number);
  }
});

test("every range under +1, +7 and +44 agrees with it", () => {
  const range = (count, digits) =>
    Array.from({ length: count }, (_, i) => `${i}`.padStart(digits, "0"));
  const numbers = [
    ...range(1_000, 3).flatMap((area) =>
      ["2345678", "4641234", "9461234"].map((rest) => `+1${area}${rest}`)
    ),
    ...range(1_000, 3).map((start) => `+7${start}1234567`),
    ...range(10_000, 4).map((start) => `+447${start}12345`),
  ];
  const valid = numbers.map((number) => parsePhoneNumberFromString(number)).filter((parsed) =>
    parsed?.isValid()
  );
  assert(valid.length > 5_000);
  const isCostly = (parsed) =>
    parsed.getType() === "PREMIUM_RATE" || parsed.number.startsWith("+4470");
  const wrong = valid.filter((parsed) =>
    countryOf(parsed.number) !== (isCostly(parsed) ? undefined : parsed.country)
  );
  assert.deepEqual(wrong.map(({ number, country }) => `${number} ${country}`), []);
});

test("no mobile is taken for a premium number", () => {
  const numbers = fc.sample(
    fc.noBias(fc.tuple(fc.constantFrom(...getCountries()), fc.nat(9_999))),
    { seed: 5, numRuns: 20_000 },
  ).map(([country, start]) =>
    `+${getCountryCallingCode(country)}${`${start}`.padStart(4, "0")}${examples[country].slice(4)}`
  );
  const mobiles = numbers.filter((number) =>
    /MOBILE/.test(parsePhoneNumberFromString(number)?.getType())
  );
  assert(mobiles.length > 1_000);
  assert.deepEqual(mobiles.filter((number) => !countryOf(number)), []);
});

test("satellite and premium numbers have no country", () => {
  const numbers = [
    "+88213000000",
    "+870773111632",
    "+19002345678",
    "+449098790000",
    "+499001234567",
  ];
  assert.deepEqual(numbers.filter(countryOf), []);
});
