import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { SegmentedMessage } from "sms-segments-calculator";
import { classifyKeyword, countSegments, toE164 } from "@messaging/sdk/sms";

test("segments are counted at each boundary", () => {
  for (
    const [content, encoding, segments] of [
      ["", "GSM-7", 1],
      ["x".repeat(160), "GSM-7", 1],
      ["x".repeat(161), "GSM-7", 2],
      ["€".repeat(80), "GSM-7", 1],
      ["€".repeat(81), "GSM-7", 2],
      [`${"x".repeat(69)}o\u0308`, "UCS-2", 2],
      ["Déjà [ok]", "GSM-7", 1],
      // Each of these would fill two segments exactly, if its two-unit character could be split.
      [`${"x".repeat(152)}€${"x".repeat(152)}`, "GSM-7", 3],
      [`${"x".repeat(66)}👋${"x".repeat(66)}`, "UCS-2", 3],
    ]
  ) {
    const count = countSegments(content);
    assert.deepEqual([count.encoding, count.segments], [encoding, segments], content);
  }
});

test("the characters that force UCS-2 are named", () => {
  assert.deepEqual(countSegments("Prêt, prêt’ €👋"), {
    encoding: "UCS-2",
    segments: 1,
    units: 15,
    nonGsmCharacters: ["ê", "’", "👋"],
  });
});

const theirs = (content) => {
  const { encodingName, segmentsCount } = new SegmentedMessage(content);
  return [encodingName, segmentsCount];
};
const ours = (content) => {
  const { encoding, segments } = countSegments(content);
  return [encoding, segments];
};

test("counts agree with sms-segments-calculator", () => {
  for (let code = 0; code < 0x2100; code++) {
    const content = String.fromCharCode(code);
    if (!/\p{M}|\u200c|\u200d/u.test(content)) {
      assert.equal(ours(content)[0], theirs(content)[0], `${code}`);
    }
  }
  const from = (alphabet) =>
    fc.string({ unit: fc.constantFrom(...alphabet), maxLength: 700, size: "max" });
  fc.assert(
    fc.property(
      fc.oneof(from("ab é@\n"), from("xyz €[]^\\{}~|\f"), from("abcdef€ê你👋")),
      (content) => {
        assert.deepEqual(ours(content), theirs(content));
      },
    ),
    { seed: 8, numRuns: 150 },
  );
});

// That calculator keeps a whole grapheme in one segment, as Twilio does. The standard only forbids
// splitting an escape sequence or a surrogate pair, and nothing says that our providers do more.
test("the one deliberate difference: a sequence of several characters may be split", () => {
  const content = `${"x".repeat(66)}o\u0308${"x".repeat(66)}`;
  assert.deepEqual([ours(content), theirs(content)], [["UCS-2", 2], ["UCS-2", 3]]);
});

test("numbers are read as people write them", () => {
  for (
    const [expected, ...forms] of [
      [
        "+12025550142",
        "\u202d+1 202 555 0142\u202c",
        "+1 (202) 555–0142",
        "+1.202.555.0142",
        "tel:+1-202-555-0142",
      ],
      [
        "+12025550142",
        "'+12025550142",
        '="+12025550142"',
        "＋１２０２５５５０１４２",
        "+١ ٢٠٢\u00a0٥٥٥ ٠١٤٢",
      ],
      [
        "+447700900123",
        "+44 (0)7700 900123",
        "0044 7700 900123",
        "(+44) 7700 900123",
        "0044 (0) 7700/900123",
      ],
      ["+390612345678", "+39 06 1234 5678", "+39 (0)6 1234 5678"],
      ["+33612345600", "+33.6.12.34.56.00"],
    ]
  ) for (const form of forms) assert.equal(toE164(form), expected, form);
  assert.equal(
    toE164(" (202) 555–0142", { parseNational: (text) => `<${text}>` }),
    "<(202) 555-0142>",
  );
});

test("invisible marks and the digits of any script are read", () => {
  for (
    const form of ["+1\ufe0d 202 555 0142", "+১ ২০২ ৫৫৫ ০১৪২", "+๑ ๒๐๒ ๕๕๕ ๐๑๔๒", "+𝟏 𝟚𝟘𝟚 555 0142"]
  ) {
    assert.equal(toE164(form), "+12025550142");
  }
});

test("a plain number is judged as it is with a space in it", () => {
  const outcome = (text) => {
    try {
      return toE164(text);
    } catch {
      return "refused";
    }
  };
  for (let start = 0; start < 10_000; start++) {
    for (const length of [6, 7, 10, 11, 12, 15, 16]) {
      const digits = `${start}`.padStart(4, "0").padEnd(length, "5");
      assert.equal(outcome(`+${digits}`), outcome(`+ ${digits}`), digits);
    }
  }
});

test("a doubtful number is refused with its cause, and never becomes another", () => {
  for (
    const [cause, ...forms] of [
      [/scientific notation/, "4.47701E+11", "4,47701e11", "+4.47701E+11"],
      [/quantity/, "447700900123.0", "+447700900123.00", "447,700,900,123", "+49 171 1234567.0"],
      [/rounded/, "447701000000"],
      [/formula/, "-898", "#VALUE!", "########", "=1+2"],
      [/date/, "2026-01-02", "1/2/2026"],
      [/lacks the \+/, "447700900123", "1 (202) 555-0142"],
      [/no country code/, "07700900123", "(202) 555-0142"],
      [
        /extension/,
        "+1 202 555 0142 ext. 7",
        "+12025550142x7",
        "+49 171 1234567 (2)",
        "+49 30 1234567 / 68",
      ],
      [/not one phone number/, "+1 800 FLOWERS", "+12025550142; +12025550143", "+1202555014²"],
      [/not one phone number/, `+1${"-".repeat(60)}2025550142`],
      [/0 after its country code/, "+44 07700 900123"],
      [/no valid country code/, "+0123456789", "+44 7700 (0)900123"],
      [/too few/, "+1 202 555 014", "+44 123"],
      [/too many/, "+1 202 555 01423", "+44 7700 900123 7700 900124"],
      [/empty/, " \u200b"],
      [/must be a string/, 447700900123, undefined],
    ]
  ) {
    for (const form of forms) {
      assert.throws(() => toE164(form), { code: "validation", message: cause }, form);
    }
  }
});

test("a keyword counts in any case, and among punctuation", () => {
  for (
    const [expected, ...messages] of [
      [
        "opt-out",
        "STOP",
        "StopAll",
        "unsubscribe",
        "Cancel.",
        "END",
        "quit",
        "revoke",
        "Opt out",
        "opt-out",
        " STOP! ",
      ],
      ["opt-out", '"stop"\n', "ＳＴＯＰ", "STOP 🛑", "\u200fST\u200bOP"],
      ["opt-in", "start", "UNSTOP"],
      ["help", "Help?", "info"],
      [undefined, "Please don't stop", "stop by later", "stopped", "END 2", "", undefined],
    ]
  ) for (const message of messages) assert.equal(classifyKeyword(message), expected, message);
});
