// Long lists of words and long patterns, written over several lines.

/** Makes a set of the words in a text. */
export function wordSet(text: string): ReadonlySet<string> {
  return new Set(text.trim().split(/\s+/));
}

/**
 * Makes a regular expression. The line breaks in its source, and the indents after them, are
 * dropped.
 */
export function longPattern(source: string, flags?: string): RegExp {
  return new RegExp(source.replace(/\n */g, ""), flags);
}
