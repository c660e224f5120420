/**
 * A GET with this header asks a webhook route which inbox it stores events in. The answer has the
 * inbox's id in the same header, so that `doctor` can see where a public address leads. The id is
 * no secret, and gives no access.
 */
export const IDENTIFY_HEADER = "x-messaging-inbox";
