import { checkField } from "../../core/validate.ts";
import { requireNumber } from "../../model/address.ts";
import { countSegments } from "../../sms/segments.ts";
import { checkLength, failureTable, type SenderProfile } from "../shared/profile.ts";

const MAX_SEGMENTS = 10;

/** Telnyx's limits, and its failure codes as its catalogues have them. Some guides disagree. */
export const TELNYX: SenderProfile = {
  channels: ["sms"],
  maxMedia: 10,
  check({ content, mediaUrls }): void {
    checkLength(content, 1_600);
    if (mediaUrls?.length) return;
    const { segments } = countSegments(content);
    checkField(
      "content",
      segments <= MAX_SEGMENTS,
      `takes ${segments} segments, but the limit is ${MAX_SEGMENTS}`,
    );
  },
  checkRecipient: (to) => void requireNumber("to", to),
  isService: (from) => /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(from),
  readFailure: failureTable({
    "opted-out": { 40300: "the recipient opted out" },
    "invalid-number": {
      40012: "the carrier calls the number invalid",
      40310: "the number is malformed",
    },
    recipient: {
      10002: "a number is invalid",
      10016: "a number is not in E.164 form",
      40001: "a landline, or a number with no route",
      40004: "refused by the carrier",
      40005: "expired on the way",
      40006: "the carrier is down",
      40008: "the carrier could not deliver it",
      40301: "the number cannot take this type of message",
      40309: "the messaging profile does not allow that country",
      40319: "the number cannot take this type of message",
    },
    message: {
      40002: "filtered as spam",
      40009: "the text is invalid",
      40014: "expired in the queue",
      40015: "filtered as spam",
      40017: "filtered as spam",
      40302: "too long",
      40304: "the content does not fit the type of message",
      40316: "there is no content",
      40317: "the media is invalid",
      40322: "the content is blocked",
      40328: "too long",
    },
    sender: {
      // The client adds "-from" where Telnyx points at the sender.
      "10002-from": "the sender is invalid",
      "10016-from": "the sender is not in E.164 form",
      40003: "the sender is blocked as spam",
      40010: "the sender is not registered for 10DLC",
      40011: "the sender is over a carrier's limit",
      40013: "the sender is invalid",
      40016: "the sender is over a carrier's limit",
      40018: "the sender is over a carrier's limit",
      40019: "the sender's 10DLC registration is not in order",
      40100: "the sender has messaging turned off",
      40305: "the sender is invalid",
      40306: "the messaging profile has no name to send from",
      40307: "the name is not that of the messaging profile",
      40308: "the sender cannot send MMS",
      40315: "the sender is marked as unhealthy",
      40318: "the sender's queue is full",
      40320: "the sender is not ready yet",
      40321: "the number pool has no sender for this message",
      40325: "the sender's name is invalid",
      40329: "the toll-free number is not ready",
      40330: "the toll-free number is not ready",
    },
    account: {
      10009: "the credentials are wrong",
      10010: "the credentials do not allow this",
      10011: "too many requests",
      20012: "the account is not active",
      20013: "the account is blocked",
      20100: "not enough credit",
      40020: "codes are blocked for a day as suspected SMS pumping",
      40312: "the messaging profile is turned off",
      40314: "the account has messaging turned off",
      40331: "the messaging profile allows no country",
      40333: "the spending limit is reached",
    },
  }),
};
