import { distance } from "fastest-levenshtein";
import type { Context } from "hono";
import { SCHEMAS } from "./api/schemas.ts";
import { refuse } from "./errors.ts";

/** Other names that people are likely to try for a parameter. */
const SYNONYMS: Readonly<Record<string, readonly string[]>> = {
  state: ["status"],
  to: ["phone", "number", "recipient"],
  messageId: ["id"],
  broadcast: ["broadcastid"],
  cursor: ["next", "after", "before", "page", "offset"],
  after: ["next", "cursor", "since"],
  limit: ["pagesize", "perpage"],
  kind: ["type"],
  q: ["query", "search"],
};

/** Names that anybody would take for a filter or an order, wherever they are given. */
const FILTER_NAMES = new Set([
  ...[SCHEMAS.Message, SCHEMAS.Event].flatMap(({ properties }) => Object.keys(properties)),
  ..."q query search text body filter sort order since until start end date".split(" "),
]);

/**
 * The parameters with these names. An empty one counts as absent. One that only resembles them is
 * refused, since ignoring `status=failed` would list everything. So is one that looks like a filter.
 * Any other is the caller's own.
 */
export function readQuery<Name extends string>(
  c: Context,
  ...names: Name[]
): Partial<Record<Name, string>> {
  const found: Partial<Record<string, string>> = {};
  for (const [given, value] of Object.entries(c.req.query())) {
    const isKnown = names.includes(given as Name);
    const meant = isKnown ? undefined : names.find((name) => resembles(given, name));
    if (meant) refuse(422, `${given} is not a parameter. Did you mean ${meant}?`);
    if (!isKnown && value && FILTER_NAMES.has(given)) {
      refuse(422, `${given} is not a parameter here. These are: ${names.join(", ")}`);
    }
    if (isKnown && value) found[given] = value;
  }
  return found;
}

function resembles(given: string, name: string): boolean {
  const [typed, known] = [given.toLowerCase().replace(/[_-]|\[\]/g, ""), name.toLowerCase()];
  const hasSameLetters = [...typed].sort().join() === [...known].sort().join();
  return hasSameLetters || SYNONYMS[name]?.includes(typed) ||
    known.length > 3 && distance(typed, known) <= 1;
}
