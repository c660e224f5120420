import { personOf, toAddress, typedAddress } from "../model/address.ts";
import { compareText, toKey } from "./database.ts";

/** The form in which the person behind an address is stored and looked up. */
export function personKey(address: string | undefined): string | Promise<string> {
  return toKey(personOf(toAddress(address) ?? ""));
}

/** Like {@link personKey}, for an address that was typed, or that is exactly as an event gave it. */
export async function knownPerson(name: string, address: string): Promise<string> {
  const asGiven = /^(\+\d+|0\d+|\d{7}|\d{11,15})$/.test(address);
  return await personKey(asGiven ? address : typedAddress(name, address));
}

/** Adds each item's person, and sorts by them. Transactions that lock rows in one order cannot deadlock. */
export async function inPersonOrder<Item extends { address: string }>(
  items: readonly Item[],
): Promise<Array<Item & { person: string }>> {
  const named: Array<Item & { person: string }> = [];
  for (const item of items) named.push({ ...item, person: await personKey(item.address) });
  return named.sort((a, b) => compareText(a.person, b.person));
}
