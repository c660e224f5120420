import { fieldsOf, textOf } from "../../core/json.ts";
import type { DeliveryStatus } from "../../model/events.ts";
import { statusMap } from "../shared/events.ts";

/** The names of the groups, by `groupId`. Infobip marks no field as required. */
const GROUPS = ["ACCEPTED", "PENDING", "UNDELIVERABLE", "DELIVERED", "EXPIRED", "REJECTED"];

const toStatus = statusMap({
  queued: ["ACCEPTED"],
  sent: ["PENDING"],
  failed: ["UNDELIVERABLE", "EXPIRED", "REJECTED"],
  delivered: ["DELIVERED"],
});

/** Reads Infobip's `status` object, which has the same form in a callback and in a send's reply. */
export function readStatus(value: unknown): { status: DeliveryStatus; group: string } | undefined {
  const { groupId, groupName, name } = fieldsOf(value);
  const group = textOf(groupName) ?? (typeof groupId === "number" ? GROUPS[groupId] : undefined) ??
    textOf(name)?.split("_")[0];
  if (!group) return undefined;
  // The other pending statuses mean that the message has left Infobip.
  return { status: name === "PENDING_ACCEPTED" ? "queued" : toStatus(group), group };
}
