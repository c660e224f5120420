import { checkField } from "../../core/validate.ts";
import { checkLength, failureTable, type SenderProfile } from "../shared/profile.ts";
import { requireRecipient } from "../shared/sender.ts";

/** Twilio's limits and failure codes. */
export const TWILIO: SenderProfile = {
  channels: ["sms", "whatsapp", "rcs", "messenger"],
  maxMedia: 10,
  check({ content, mediaUrls = [], channel }): void {
    checkLength(content, 1_600);
    // Twilio would accept the others, and drop them.
    checkField(
      "mediaUrls",
      channel !== "whatsapp" || mediaUrls.length < 2,
      "can have at most 1 file on WhatsApp: send a message for each",
    );
  },
  checkTemplate: ({ name }) =>
    checkField("template", name.startsWith("HX"), "must be a Content SID, which starts with HX"),
  checkRecipient(to, channel): void {
    if (channel !== "messenger") requireRecipient(to);
  },
  isService: (from) => /^MG\w{32}$/.test(from),
  readFailure: failureTable({
    "opted-out": {
      21610: "the recipient opted out",
      63014: "the recipient blocked this sender on WhatsApp",
      63033: "the recipient stopped marketing messages on WhatsApp",
    },
    "invalid-number": { 21211: "the number is invalid", 21614: "the number is not a mobile" },
    recipient: {
      21408: "the account may not send to that country",
      21608: "a trial account can send only to verified numbers",
      21612: "the number cannot be reached by SMS",
      30003: "the handset is unreachable",
      30004: "blocked by the recipient or their carrier",
      30005: "unknown number",
      30006: "a landline, or an unreachable carrier",
      30008: "an unknown carrier error",
      30450: "blocked for a while as suspected SMS pumping",
      63016: "outside WhatsApp's 24 hours",
    },
    message: { 30007: "filtered as spam" },
    sender: {
      21212: "the sender is invalid",
      21606: "the sender cannot send messages from this account",
      21611: "the sender's queue is full",
      21659: "the sender is not a Twilio number, or not one for that country",
      21660: "the sender belongs to another account",
      21702: "the Messaging Service is not available",
      21703: "the Messaging Service has no sender for this message",
      30001: "queue overflow",
      30034: "the sender is not registered for 10DLC",
      63007: "the sender is not set up on that channel",
    },
    account: {
      20003: "the credentials are wrong",
      20005: "the account is not active",
      20429: "too many requests at once",
      21609: "the callback URL is invalid",
      30002: "the account is suspended",
      63038: "the account has reached its daily limit",
    },
  }),
};
