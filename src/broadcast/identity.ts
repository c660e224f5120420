import { sha256Hex } from "../core/bytes.ts";
import { toAddress, toKeyAddress } from "../model/address.ts";
import { toE164 } from "../sms/phone.ts";
import type { Database } from "../store/database.ts";
import { findBroadcasts, type StoredBroadcast } from "../store/outbox/broadcasts.ts";
import { canonicalFields, canonicalTemplate, foldText, PLACEHOLDER } from "./template.ts";

/** What identifies a broadcast. The provider and the list are left out, so either can change. */
export interface Subject {
  from: string;
  content: string;
  label: string;
  mediaUrls?: readonly string[];
}

/** A broadcast's identity, and what is stored under it. Identities are stored data. */
export async function identify(
  database: Database,
  subject: Subject,
): Promise<{ identity: string; stored: StoredBroadcast[] }> {
  const { from, content, label, mediaUrls = [] } = subject;
  const media = mediaUrls.map((url) => canonicalFields(url.trim()));
  const identity = await digest(
    canonicalSender(from),
    canonicalTemplate(content),
    foldText(label),
    ...media,
  );
  const stored: StoredBroadcast[] = [];
  const asTyped = await format1Id(from, content, label);
  for (const candidate of await findBroadcasts(database, identity)) {
    // Format 1, whose broadcasts have no identity yet, had no media.
    if (!candidate.identity && media.length) continue;
    if (candidate.identity || candidate.id === asTyped || await isRespelt(candidate, subject)) {
      stored.push(candidate);
    }
  }
  return { identity, stored };
}

/** One text for all the spellings of a sender. */
export function canonicalSender(from: string): string {
  const name = foldText(from).toLowerCase().replace(/^whatsapp:/, "");
  try {
    return toE164(name);
  } catch {
    return /^[\d ()./-]+$/.test(name) ? toAddress(name.replace(/\D/g, "")) ?? name : name;
  }
}

async function digest(...parts: unknown[]): Promise<string> {
  return (await sha256Hex(JSON.stringify(parts))).slice(0, 32);
}

/** Format 1 kept only this digest, in which spaces and the sender's spelling counted. */
function format1Id(from: string, content: string, label: string): Promise<string> {
  const template = content.trim().normalize()
    .replace(
      PLACEHOLDER,
      (match, name?: string) => name ? `{${name.trim().toLowerCase()}}` : match,
    );
  return digest(toKeyAddress(from.trim()), template, label);
}

/**
 * Whether a broadcast from format 1 is this one, typed differently. Format 1 kept only a digest of
 * the sender and the template, so this guesses what was typed and compares digests. One of the
 * stored texts shows what the white space was, and each likely spelling of the sender is tried.
 */
async function isRespelt(
  { id, content: sample }: StoredBroadcast,
  subject: Subject,
): Promise<boolean> {
  // A placeholder is one word, even with a space in its name.
  const words =
    subject.content.replace(/\p{Cf}/gu, "").trim().normalize().match(/(?:\{[^{}]+\}|\S)+/g) ?? [];
  const patterns = words.map((word) =>
    word.split(/\{[^{}]+\}/).map((text) => text.replace(/[^\p{L}\p{N}]/gu, ".{0,2}?")).join("[^]+?")
  );
  const gaps = new RegExp(`^\\s*${patterns.join("([\\s\\p{Cf}]+)")}\\s*$`, "u").exec(
    sample.normalize(),
  );
  if (!gaps) return false;
  const content = words.map((word, index) => word + (gaps[index + 1] ?? "")).join("");
  for (const from of spellingsOf(subject.from)) {
    if (await format1Id(from, content, subject.label) === id) return true;
  }
  return false;
}

function spellingsOf(from: string): string[] {
  const plain = canonicalSender(from);
  if (!/^\+\d+$/.test(plain)) {
    return [
      from,
      plain,
      plain.toUpperCase(),
      plain.replace(/\b\w/g, (first) => first.toUpperCase()),
    ];
  }
  const groupings = (digits: string, gaps: number): string[] => [
    digits,
    ...[1, 2, 3, 4].filter((size) => gaps && size < digits.length).flatMap((size) =>
      groupings(digits.slice(size), gaps - 1).map((rest) => `${digits.slice(0, size)} ${rest}`)
    ),
  ];
  const spaced = groupings(plain.slice(1), 5).map((digits) => `+${digits}`);
  const american = plain.replace(/^\+1(...)(...)/, "+1 ($1) $2-");
  return [from, american, ...spaced, ...spaced.map((text) => text.replaceAll(" ", "-"))];
}
