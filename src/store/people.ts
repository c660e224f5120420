// A person may have several addresses, such as a number and a WhatsApp user id.

import { givenAddress, personOf, toAddress } from "../model/address.ts";
import { compareText, forRows, forValues, lockName, type Query, toKey } from "./database.ts";

/** The form in which the person behind an address is stored and looked up. */
export function personKey(address: string | undefined): string | Promise<string> {
  return toKey(personOf(toAddress(address) ?? ""));
}

/** Like {@link personKey}, for an address that a user gives in order to look somebody up. */
export async function knownPerson(name: string, address: string): Promise<string> {
  return await personKey(givenAddress(name, address));
}

/**
 * Adds each item's person, and sorts by them. Transactions that lock rows in one order cannot
 * deadlock.
 */
export async function inPersonOrder<Item extends { address: string }>(
  items: readonly Item[],
): Promise<Array<Item & { person: string }>> {
  const named: Array<Item & { person: string }> = [];
  for (const item of items) named.push({ ...item, person: await personKey(item.address) });
  return named.sort((a, b) => compareText(a.person, b.person));
}

/** A person under all the addresses that are known to be theirs, in a fixed order. */
export async function addressesOf(query: Query, person: string): Promise<string[]> {
  return (await addressesOfEach(query, [person])).get(person)!;
}

/** Like {@link addressesOf}, for several people. */
export async function addressesOfEach(
  query: Query,
  people: readonly string[],
): Promise<Map<string, string[]>> {
  const found = new Map(people.map((person) => [person, [person]]));
  const links = await forValues<{ address: string; other: string }>(
    query,
    [...found.keys()],
    (list) => `SELECT address, other FROM inbox_links WHERE address IN (${list})`,
  );
  for (const { address, other } of links) {
    found.set(address, [...found.get(address)!, other].sort(compareText));
  }
  return found;
}

/**
 * Notes that these addresses are one person's. Each is linked to every other, so one look-up finds
 * all.
 */
export async function linkAddresses(query: Query, addresses: readonly string[]): Promise<void> {
  const people = [...new Set(await Promise.all(addresses.map((address) => personKey(address))))];
  const known = people.length > 1 ? await addressesOf(query, people[0]!) : people;
  if (people.every((person) => known.includes(person))) return;
  await lockName(query, "@messaging/sdk links");
  const all = new Set<string>();
  for (const person of people) for (const each of await addressesOf(query, person)) all.add(each);
  const pairs = [...all].flatMap((a) => [...all].flatMap((b) => a === b ? [] : [[a, b]]));
  await forRows(
    query,
    pairs,
    "(?, ?)",
    (values) => `INSERT INTO inbox_links (address, other) VALUES ${values} ON CONFLICT DO NOTHING`,
  );
}
