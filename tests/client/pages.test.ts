import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { MessagingClient, UnexpectedResponseError } from "@messaging/sdk";
import { assertFields } from "../support/fields.ts";
import { simulated } from "../support/simulated.ts";

async function withContacts(t, count, options) {
  const setup = simulated(t, options);
  const contacts = [];
  for (let i = 0; i < count; i++) {
    contacts.push(await setup.client.contacts.create({ name: `N${i}`, phone: "+12025550101" }));
  }
  setup.attempts.length = 0;
  return { ...setup, contacts };
}

/** A client whose server gives the contacts with these ids, page after page. */
function withPages(idsOfPage) {
  const fetch = (url) => {
    const ids = idsOfPage(Number(new URL(url).searchParams.get("pageIndex")));
    const contacts = ids.map((id) => ({ id, name: id, phone: "+12025550101" }));
    return Promise.resolve(Response.json({ contacts }));
  };
  return new MessagingClient({ apiKey: "key", fetch });
}

test("stopping after 4 of 7 contacts, 3 to a page, takes 2 requests", async (t) => {
  const { client, attempts } = await withContacts(t, 7);
  const list = client.contacts.list({ pageSize: 3 });
  await Promise.resolve();
  assert.equal(attempts.length, 0);
  let seen = 0;
  for await (const _ of list) if (++seen === 4) break;
  assert.equal(attempts.length, 2);
});

test("next() walks the pages, and can be called twice", async (t) => {
  const { client, contacts } = await withContacts(t, 5);
  const page = await client.contacts.list({ page: 2, pageSize: 2 });
  assertFields(page, { page: 2, pageSize: 2, items: contacts.slice(2, 4) });
  assert.deepEqual((await page.next()).items, contacts.slice(4));
  assert.equal(await (await page.next()).next(), undefined);
});

test("any page size and server cap gives every item once, in order", async (t) => {
  const size = fc.integer({ min: 1, max: 12 });
  await fc.assert(
    fc.asyncProperty(fc.nat(25), size, size, async (count, pageSize, maxPageSize) => {
      const { client, contacts } = await withContacts(t, count, { maxPageSize });
      assert.deepEqual(await Array.fromAsync(client.contacts.list({ pageSize })), contacts);
    }),
    { seed: 1, numRuns: 60 },
  );
});

test("a server that ignores the page number gives each item once, then an error", async () => {
  const seen = [];
  await assert.rejects(async () => {
    for await (const { id } of withPages(() => ["a", "b"]).contacts.list()) seen.push(id);
  }, /ignore the page number/);
  assert.deepEqual(seen, ["a", "b"]);
});

test("an item that slides onto the next page is not repeated", async () => {
  const client = withPages((page) => [["a", "b"], ["b", "c"]][page - 1] ?? []);
  assert.deepEqual(await Array.fromAsync(client.contacts.list(), ({ id }) => id), ["a", "b", "c"]);
});

test("a reply with no known list is an error, not an empty list", async (t) => {
  const { client } = simulated(t, { faults: [{ status: 200, body: '{"items":[]}', times: 2 }] });
  await assert.rejects(client.contacts.list(), UnexpectedResponseError);
  await assert.rejects(client.messages.list(), UnexpectedResponseError);
});
