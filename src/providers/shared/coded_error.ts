import { ApiError } from "../../core/errors.ts";
import { compact, type Fields, fieldsOf, textOf } from "../../core/json.ts";

const MAX_WORDS_LENGTH = 300;

/** What the body of a provider's error says. */
export interface Problem {
  code?: string;
  /** Its sentences, the most telling first. */
  words: readonly unknown[];
  /** Set if the code leaves open whether the message went out, whatever the status says. */
  outcomeUnknown?: boolean;
}

/**
 * Rethrows the error of a send with the provider's code at `body.code`, where an outbox looks for
 * it, and with the provider's words in place of its JSON.
 */
export function rethrowCoded(error: unknown, read: (body: Fields) => Problem): never {
  if (!(error instanceof ApiError)) throw error;
  const body = fieldsOf(error.body);
  const { code, words, outcomeUnknown } = read(body);
  if (!code) throw error;
  const sentence = words.map(textOf).find(Boolean)?.slice(0, MAX_WORDS_LENGTH);
  const explanation = sentence?.replace(/[\s\p{C}]+/gu, " ").trim() || code;
  const message = error.message.replace(/: .*/s, () => `: ${explanation}`);
  throw Object.assign(
    error,
    compact({ message, explanation, body: { ...body, code }, outcomeUnknown }),
  );
}
