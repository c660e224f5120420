import type { SendingHours } from "@messaging/sdk/outbox";
import { UserError } from "../app/user_error.ts";

/**
 * Makes the parser of a flag that takes a time. One with no zone is this machine's, and one with no
 * date is the next to come.
 */
export function timeParser(flag: string): (text: string) => Date {
  return (typed) => {
    const text = typed.trim().replace(/(^|[ T])(\d:)/, "$10$2");
    const now = Temporal.Now.zonedDateTimeISO();
    if (text === "now") return new Date();
    try {
      if (/:\d\d(\.\d+)? ?(Z|[+-]\d\d(:?\d\d)?)$/i.test(text)) {
        return new Date(Temporal.Instant.from(text.replace(/ (?=[Z+-])/i, "")).epochMilliseconds);
      }
      const clock = /^\d\d:\d\d$/.test(text) && Temporal.PlainTime.from(text);
      const passed = clock && Temporal.PlainTime.compare(clock, now.toPlainTime()) < 0;
      const local = clock
        ? now.toPlainDate().add({ days: Number(passed) }).toPlainDateTime(clock)
        : Temporal.PlainDateTime.from(text);
      // A time that a change of clocks skips or repeats is refused too.
      const zoned = local.toZonedDateTime(now.timeZoneId, { disambiguation: "reject" });
      return new Date(zoned.epochMilliseconds);
    } catch {
      throw new UserError(
        `${flag} must be one real time, such as 09:00, ` +
          `"2027-01-15 09:00" or 2027-01-15T09:00+01:00`,
      );
    }
  };
}

/** Reads `--at`. A date alone would mean midnight, when nobody wants a text. */
export function sendTime(text: string): Date {
  if (/^[\d-]+$/.test(text.trim())) {
    throw new UserError("--at needs a time of day too, such as 09:00");
  }
  return timeParser("--at")(text);
}

/** Reads `--hours`: a range, and the zone if it is not this machine's. */
export function sendingHours(text: string): SendingHours {
  const [, from, to, zone] = /^(\d\d?(?::\d\d)?) ?[-–] ?(\d\d?(?::\d\d)?)(?:[ ,@]+(\S+))?$/
    .exec(text.trim()) ?? [];
  if (!from || !to) throw new UserError("--hours must be like '08:00-21:00 America/New_York'");
  const full = (timeParser: string): string =>
    (timeParser.includes(":") ? timeParser : `${timeParser}:00`).padStart(5, "0");
  return { from: full(from), to: full(to), timeZone: zone ?? Temporal.Now.timeZoneId() };
}

/** A moment on this machine's clock, with its zone. */
export function showTime(moment: string | Date): string {
  const local = Temporal.Instant.fromEpochMilliseconds(new Date(moment).getTime())
    .toZonedDateTimeISO(Temporal.Now.timeZoneId());
  const clock = local.toPlainTime().toString({ smallestUnit: local.second ? "second" : "minute" });
  return `${local.toPlainDate()} ${clock} ${local.timeZoneId} (${local.offset})`;
}

/** Says when something that is stored will go, and what has to be running by then. */
export function waitNotice(
  subject: string,
  sendAt: string,
  provider: string,
  queue?: string,
): string {
  return `${subject} until ${showTime(sendAt)}, for a worker: keep \`messaging webhook\` running ` +
    `with SEND_PROVIDER=${provider}${queue ? ` and SEND_QUEUE=${queue}` : ""}.`;
}
