/**
 * A GET with this header asks a webhook route which inbox it stores in, and the answer has the inbox's id in
 * the same header. The id opens nothing. It lets `doctor` see where a public address really leads.
 */
export const IDENTIFY_HEADER = "x-messaging-inbox";
