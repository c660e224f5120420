/** A status event, keyed as the sources key theirs. */
export function status(messageId, status = "delivered", more = {}) {
  const key = JSON.stringify([messageId, status, more]);
  const event = { kind: "status", provider: "messaging", key, messageId, status };
  return { ...event, providerStatus: status, raw: { id: messageId }, ...more };
}

/** An inbound message. Equal arguments make a redelivery. */
export function inbound(from, content, more = {}) {
  const messageId = JSON.stringify([from, content, more]);
  return {
    kind: "inbound",
    provider: "plivo",
    key: messageId,
    messageId,
    from,
    content,
    raw: {},
    ...more,
  };
}

export const statuses = (count) => Array.from({ length: count }, (_, i) => status(`m${i}`));
