/**
 * The rules of SMS: phone numbers, segments and keywords.
 *
 * @module
 */

export { type PhoneOptions, tidySender, toE164 } from "./phone.ts";
export { countSegments, type SegmentCount } from "./segments.ts";
export { classifyKeyword, type Keyword, type KeywordOptions } from "./keywords.ts";
