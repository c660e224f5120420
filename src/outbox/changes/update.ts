import { compact, fieldsOf } from "../../core/json.ts";
import { refuseMisspelt } from "../../core/misspelling.ts";
import { check } from "../../core/validate.ts";
import { checkedHours } from "../../model/hours.ts";
import { channelOf, type MessageRecord } from "../../model/message.ts";
import { admit, edit, type MessageEdit, reschedule } from "../../model/transitions.ts";
import { knownProfile } from "../../providers/profiles.ts";
import { checkState } from "../errors.ts";
import { toView } from "../reading/views.ts";
import type { SendPath } from "../sending/routes.ts";
import type { MessageChanges, OutboxMessage } from "../types.ts";
import { changeMessage, requireMessage } from "./by_key.ts";
import {
  checkedBody,
  checkedScheduleTime,
  checkedSender,
  checkExpiry,
  type ClientTraits,
  MESSAGE_OPTIONS,
} from "./input.ts";

/** Changes a pending message, and makes it due as its new times allow. */
export async function updateMessage(
  path: SendPath,
  key: string,
  changes: MessageChanges,
): Promise<OutboxMessage> {
  const message = await requireMessage(path.database, key);
  const route = path.routes.find(({ provider }) => provider === message.via);
  const { via: provider } = message;
  const client = route?.client ??
    { provider, profile: knownProfile(provider) ?? {}, takesTemplates: true };
  const updated = await changeMessage(path.database, message, (stored) => {
    checkState(
      stored.state === "pending",
      `Only a pending message can be updated, and this one is ${stored.state}`,
    );
    const next = edit(stored, checkedEdit(changes, stored, client));
    checkExpiry(next);
    return admit(reschedule(next, Date.now()), false, Date.now());
  });
  return toView(updated.after);
}

/** Checks the changes to a stored message. `null` removes a time or the hours. */
function checkedEdit(
  changes: MessageChanges,
  stored: MessageRecord,
  client: ClientTraits,
): MessageEdit {
  refuseMisspelt(changes, MESSAGE_OPTIONS);
  const { content, template, mediaUrls, from, sendAt, expiresAt, hours } = changes;
  const advice = "cancel the message, and use a new key";
  check(fieldsOf(changes).to === undefined, `The recipient cannot be changed: ${advice}`);
  check(fieldsOf(changes).channel === undefined, `The channel cannot be changed: ${advice}`);
  // Ignoring it would leave a code in the clear.
  check(
    !fieldsOf(changes).sensitive || stored.sensitive,
    "A message cannot be made sensitive later: cancel it, and use a new key",
  );
  // A new text keeps the media, and new media keeps the text.
  const kept = template || stored.body?.template && content !== undefined ? {} : stored.body;
  const body = {
    ...kept,
    ...compact({ content, template, mediaUrls }),
    to: stored.to,
    channel: channelOf(stored),
  };
  const edit: MessageEdit = {
    ...(content ?? template ?? mediaUrls) !== undefined && { body: checkedBody(body, client) },
    ...from !== undefined && { from: checkedSender(from, stored, client) },
    ...sendAt !== undefined && { sendAt: checkedScheduleTime("sendAt", sendAt ?? undefined) },
    ...expiresAt !== undefined &&
      { expiresAt: checkedScheduleTime("expiresAt", expiresAt ?? undefined) },
    ...hours !== undefined && { hours: checkedHours(hours ?? undefined) },
  };
  check(
    Object.keys(edit).length,
    "Give at least one of content, mediaUrls, from, sendAt, expiresAt and hours",
  );
  return edit;
}
