import {
  AuthenticationError,
  BadRequestError,
  ConnectionError,
  RateLimitError,
  ServerError,
} from "../../mod.ts";

export const rateLimited = (retryAfterMs = 0) =>
  new RateLimitError("Slow down", { status: 429, headers: new Headers(), retryAfterMs });
export const lostReply = () => new ConnectionError("The reply was lost", { outcomeUnknown: true });

/**
 * A user's own `Sender`. `answer(n, message)` may throw, or return a result, for its nth request.
 * It keeps every request in `messages`.
 */
export function fakeSender(answer = () => {}, { provider = "plivo", ...more } = {}) {
  const messages = [];
  async function send(message) {
    const n = messages.push(message);
    const accepted = message.to.map((to) => ({ to, messageId: `${provider}-${n}` }));
    return await answer(n, message) ?? { provider, accepted, refused: [] };
  }
  return { provider, maxRecipients: 1000, messages, send, sendTemplate: send, ...more };
}

/** An `answer` that throws these in turn, where there is one. */
export const failing = (...errors) => (n) => errors[n - 1] && Promise.reject(errors[n - 1]);

const reply = (status, body) => ({ status, headers: new Headers(), body });
export const outage = () => new ServerError("Unavailable", { ...reply(503), outcomeUnknown: true });
export const wrongKey = () => new AuthenticationError("Wrong key", reply(401));
export const forbidden = () => new AuthenticationError("Not your sender", reply(403, { code: 40 }));

/** What Twilio answers when a sender cannot reach a country, or is not the account's at all. */
export const wrongCountry = () =>
  new BadRequestError("Not a number for that country", reply(400, { code: 21659 }));
