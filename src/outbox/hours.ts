import { ValidationError } from "../core/errors.ts";
import { check, requireText } from "../core/validate.ts";
import type { SendingHours } from "../store/messages.ts";

const MINUTE_MS = 60_000;
const DAY_MINUTES = 1_440;
/** Clocks change only on a quarter of an hour, so no step this short can jump over an opening. */
const STEP_MINUTES = 15;

const clocks = new Map<string, Intl.DateTimeFormat>();
/** A broadcast asks the same question for each of its rows. */
let latest: { question: string; answer: number } | undefined;

/** Checks sending hours, and leaves every other field behind. */
export function checkedHours(hours: SendingHours | undefined): SendingHours | undefined {
  if (hours === undefined) return undefined;
  const { from, to, timeZone } = hours ?? {};
  check(
    [from, to].every((time) => /^(([01]?\d|2[0-3]):[0-5]\d|24:00)$/.test(time)),
    'hours needs from and to on the 24-hour clock, such as "08:00" and "21:00"',
  );
  check(minutesOf(from) !== minutesOf(to), "hours.from and hours.to must differ");
  clockOf(requireText("hours.timeZone", timeZone));
  return { from, to, timeZone };
}

/** The first moment from `time` on that is within the hours. */
export function nextOpening(time: number, hours: SendingHours | undefined): number {
  if (!hours) return time;
  const minute = Math.floor(time / MINUTE_MS);
  const question = `${minute} ${hours.from} ${hours.to} ${hours.timeZone}`;
  if (latest?.question !== question) latest = { question, answer: openingMinute(minute, hours) };
  return Math.max(time, latest.answer * MINUTE_MS);
}

function openingMinute(minute: number, hours: SendingHours): number {
  const from = minutesOf(hours.from);
  const sinceOpening = (local: number): number => (local - from + DAY_MINUTES) % DAY_MINUTES;
  const length = sinceOpening(minutesOf(hours.to)) || DAY_MINUTES;
  while (true) {
    const past = sinceOpening(minutesOf(clockOf(hours.timeZone).format(minute * MINUTE_MS)));
    if (past < length) return minute;
    minute += Math.min(DAY_MINUTES - past, STEP_MINUTES - minute % STEP_MINUTES);
  }
}

function minutesOf(time: string): number {
  const [hours, minutes] = time.split(":");
  return Number(hours) * 60 + Number(minutes);
}

function clockOf(timeZone: string): Intl.DateTimeFormat {
  try {
    const options = { timeZone, hour: "2-digit", minute: "2-digit", hourCycle: "h23" } as const;
    if (!clocks.has(timeZone)) clocks.set(timeZone, new Intl.DateTimeFormat("en-GB", options));
    return clocks.get(timeZone)!;
  } catch {
    throw new ValidationError('hours.timeZone must be an IANA time zone, such as "Europe/Paris"');
  }
}
