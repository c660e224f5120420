/** An hour. */
export const HOUR_MS = 3_600_000;
/** A day. */
export const DAY_MS = 86_400_000;
/** The longest that a timer can wait. */
export const MAX_TIMER_MS = 2 ** 31 - 1;
