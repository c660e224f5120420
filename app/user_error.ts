/** A mistake that the person who ran the command can fix, given one clear line. */
export class UserError extends Error {
  override name = "UserError";
}

/** Reads a whole number that a person typed for the setting or flag called `name`. */
export function wholeNumber(name: string, text: string, min: number, max = Infinity): number {
  const value = /^\s*\d{1,15}\s*$/.test(text) ? Number(text) : NaN;
  if (value >= min && value <= max) return value;
  const range = max === Infinity ? `${min} up` : `${min} to ${max}`;
  throw new UserError(`${name} must be a whole number from ${range}`);
}
