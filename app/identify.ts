/**
 * A request with this header is a question from `doctor`, and never a webhook.
 *
 * A GET asks a route which inbox it stores events in. The answer has the inbox's id in the same
 * header, so that `doctor` can see where a public address leads. The id is no secret, and gives no
 * access. A POST asks whether the route accepts its credentials, and nothing of it is kept.
 */
export const IDENTIFY_HEADER = "x-messaging-inbox";

/**
 * In the answer to the GET, this header says that the server knows the POST, which an older one
 * would store. In the answer to the POST, it is `accepted` or `refused`.
 */
export const TRIAL_HEADER = "x-messaging-trial";
