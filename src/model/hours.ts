import { ValidationError } from "../core/errors.ts";
import { MINUTE_MS } from "../core/timing.ts";
import { check, requireText } from "../core/validate.ts";

const DAY_MINUTES = 1_440;
/**
 * Daylight saving moves clocks only on a quarter of an hour, so a search in steps this short cannot
 * jump over the start of the hours.
 */
const STEP_MINUTES = 15;

/** What people may mean by the commonest abbreviations. */
const ZONES_BY_ABBREVIATION: Readonly<Record<string, string>> = {
  AST: "America/Halifax, America/Puerto_Rico or Asia/Riyadh",
  BST: "Europe/London or Asia/Dhaka",
  CST: "America/Chicago, America/Mexico_City or Asia/Shanghai",
  EST: "America/New_York or America/Panama",
  IST: "Asia/Kolkata, Europe/Dublin or Asia/Jerusalem",
  MST: "America/Denver or America/Phoenix",
  PST: "America/Los_Angeles or Asia/Manila",
};

/** The part of each day in which a message may be sent. It may span midnight. */
export interface SendingHours {
  /** The first minute, such as `"08:00"`. */
  from: string;
  /** The first minute that is too late, such as `"21:00"`. */
  to: string;
  /** The recipient's IANA time zone, such as `"America/New_York"`. */
  timeZone: string;
}

const clocks = new Map<string, Intl.DateTimeFormat>();
/**
 * The last result of `nextOpening`. A broadcast asks the same for each of its rows, and reading a
 * time zone's clock is slow.
 */
let latest: { request: string; minute: number } | undefined;

/** Checks sending hours, and returns a copy without any other fields. */
export function checkedHours(hours: SendingHours | undefined): SendingHours | undefined {
  if (hours === undefined) return undefined;
  const { from, to, timeZone } = hours ?? {};
  check(
    [from, to].every((time) => /^(([01]?\d|2[0-3]):[0-5]\d|24:00)$/.test(time)),
    'hours needs from and to on the 24-hour clock, such as "08:00" and "21:00"',
  );
  check(minutesOf(from) !== minutesOf(to), "hours.from and hours.to must differ");
  // Runtimes accept many abbreviations, but read BST as Bangladesh, and EST as having no summer
  // time. The exceptions are IANA names that mean what people expect.
  const name = requireText("hours.timeZone", timeZone).toUpperCase();
  check(
    !/^[A-Z]{2,3}T$/.test(name) || /^(GMT|UCT|[CEMW]ET)$/.test(name),
    `hours.timeZone ${name} is an abbreviation, which can stand for several zones. Give an IANA ` +
      `name, such as ${ZONES_BY_ABBREVIATION[name] ?? "Europe/Paris or Asia/Tokyo"}`,
  );
  clockOf(timeZone);
  return { from, to, timeZone };
}

/** The first moment from `time` on that is within the hours. */
export function nextOpening(time: number, hours: SendingHours | undefined): number {
  if (!hours) return time;
  const start = Math.floor(time / MINUTE_MS);
  const request = `${start} ${hours.from} ${hours.to} ${hours.timeZone}`;
  if (latest?.request !== request) latest = { request, minute: firstMinuteWithin(start, hours) };
  return Math.max(time, latest.minute * MINUTE_MS);
}

/** The first moment from `time` on that is outside the hours, or `Infinity` if they never close. */
export function nextClosing(time: number, hours: SendingHours | undefined): number {
  if (!hours || lengthOf(hours) === DAY_MINUTES) return Infinity;
  const closed = { ...hours, from: hours.to, to: hours.from };
  return Math.max(time, firstMinuteWithin(Math.floor(time / MINUTE_MS), closed) * MINUTE_MS);
}

function firstMinuteWithin(start: number, hours: SendingHours): number {
  for (let minute = start;;) {
    const past = minutesBetween(hours.from, clockOf(hours.timeZone).format(minute * MINUTE_MS));
    if (past < lengthOf(hours)) return minute;
    minute += Math.min(DAY_MINUTES - past, STEP_MINUTES - minute % STEP_MINUTES);
  }
}

function lengthOf({ from, to }: SendingHours): number {
  return minutesBetween(from, to) || DAY_MINUTES;
}

function minutesBetween(from: string, to: string): number {
  return (minutesOf(to) - minutesOf(from) + DAY_MINUTES) % DAY_MINUTES;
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
