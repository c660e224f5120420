import { compact, textOf } from "../core/json.ts";
import { toAddress } from "../model/address.ts";
import type { DeliveryStatus, Provider, StatusEvent } from "../model/events.ts";

/** Far beyond any real payload, and far below the depth that overflows `JSON.stringify`. */
const MAX_JSON_DEPTH = 64;

const TIMESTAMP = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d(?:\.\d+)?)(?:Z|([+-]\d\d):?(\d\d))?$/;

/** A status event as a provider wrote it, before its addresses and time are made uniform. */
export interface StatusFields {
  /** What, beside the message's id, tells this event from the others about that message. */
  identity: readonly unknown[];
  messageId: string;
  status: DeliveryStatus | undefined;
  providerStatus: string;
  from?: unknown;
  to?: unknown;
  channel?: unknown;
  failure?: Pick<StatusEvent, "failureReason" | "failureCause" | "tollFreeCause" | "fault">;
  reference?: unknown;
  occurredAt?: unknown;
  raw: unknown;
}

/** Builds a status event. */
export function statusEvent(provider: Provider, report: StatusFields): StatusEvent {
  return compact({
    kind: "status",
    provider,
    key: eventKey(provider, "status", report.messageId, ...report.identity),
    messageId: report.messageId,
    status: report.status ?? "unknown",
    providerStatus: report.providerStatus,
    from: toAddress(report.from),
    to: toAddress(report.to, report.channel),
    ...report.failure,
    reference: textOf(report.reference),
    occurredAt: toIsoTime(report.occurredAt),
    raw: report.raw,
  });
}

/** Joins parts so that different parts always give a different key. */
export function eventKey(...parts: readonly unknown[]): string {
  return parts.map((part) => {
    const text = typeof part === "string" ? part : JSON.stringify(part) ?? "";
    return /[%:]/.test(text) ? text.replaceAll("%", "%25").replaceAll(":", "%3A") : text;
  }).join(":");
}

/**
 * Rewrites a provider's time in ISO 8601 and UTC. One that is already so keeps its exact text. A
 * time with no zone is taken as UTC, where `Date` would use this machine's zone.
 */
export function toIsoTime(value: unknown): string | undefined {
  const [text, date, time, hours, minutes] = TIMESTAMP.exec(textOf(value) ?? "") ?? [];
  if (!text) return undefined;
  const iso = `${date}T${time}${hours ? `${hours}:${minutes}` : "Z"}`;
  const ms = Date.parse(iso);
  if (Number.isNaN(ms)) return undefined;
  return hours ? new Date(ms).toISOString() : iso;
}

/** Whether parsed JSON is nested too deeply to be stored or printed. */
export function isTooDeep(value: unknown, allowed = MAX_JSON_DEPTH): boolean {
  if (typeof value !== "object" || value === null) return false;
  return allowed === 0 || Object.values(value).some((child) => isTooDeep(child, allowed - 1));
}
