import { Hono } from "hono";
import { html } from "hono/html";
import type { DoubtfulReply } from "@messaging/sdk/inbox";
import { firstOf, PAGE_SIZE, type Workspace } from "../context.ts";
import { csv } from "../csv.ts";
import {
  confirmation,
  type Html,
  live,
  nextLink,
  page,
  pathTo,
  person,
  table,
  text,
  time,
} from "../layout.ts";

/** The pages under `/opt-outs`. */
export function optOuts({ inbox: { optOuts }, readOnly }: Workspace): Hono {
  const judge = ({ address }: DoubtfulReply): Html | false =>
    !readOnly && html`
      <form method="post" class="bar">
        <button name="address" value="${address}">Opt out</button>
        <button formaction="${pathTo("opt-outs", address)}/dismiss">Not an opt-out</button>
      </form>
    `;

  return new Hono()
    .get("/opt-outs", async (c) => {
      const { items, more } = await firstOf(
        await optOuts.list({ after: c.req.query("cursor"), limit: PAGE_SIZE + 1 }),
      );
      const doubts = await optOuts.doubtful({ limit: PAGE_SIZE });
      return page(c, "Opt-outs", [
        html`<form method="post" class="bar">
          ${
          !readOnly && html`
            <label class="grow">Number, with its country code <input name="address" type="tel" required></label>
            <label class="grow">Note <input name="note"></label>
            <button class="primary">Add</button>
          `
        }
          <a class="button" href="/opt-outs.csv">Export</a>
        </form>`,
        live([
          doubts.length > 0 && [
            html`<h2>Replies that may be opt-outs</h2>`,
            table(doubts, {
              Number: (row) => person(row.address),
              Wrote: (row) => text(row.words),
              When: (row) => time(row.at),
              Decide: judge,
            }, ""),
            html`<h2>Opted out</h2>`,
          ],
          table(items, {
            Number: (row) => person(row.address),
            Since: (row) => time(row.since),
            Source: (row) => row.source,
            Actions: ({ address }) =>
              html`<div class="bar">
              <a href="${pathTo("opt-outs", address)}">History</a>
              ${!readOnly && html`<a href="${pathTo("opt-outs", address)}/remove">Remove</a>`}
            </div>`,
          }, "Nobody has opted out. A reply of STOP adds its sender here."),
          nextLink(c, more && items.at(-1)!.address, "More"),
        ]),
      ]);
    })
    .get(
      "/opt-outs.csv",
      async (c) => csv(c, "opt-outs", ["address", "since", "source"], await optOuts.list()),
    )
    .get("/opt-outs/:address", async (c) => {
      const address = c.req.param("address");
      return page(
        c,
        `Opt-outs of ${address}`,
        live(table(await optOuts.history(address), {
          When: (row) => time(row.at),
          Change: (row) =>
            `Opted ${row.optedOut ? "out" : "in"}${row.ignored ? ", with no effect" : ""}`,
          Source: (row) => row.source,
          Words: (row) => text(row.words),
        }, "They have never opted out or in.")),
      );
    })
    .get(
      "/opt-outs/:address/remove",
      (c) =>
        confirmation(
          c,
          `This lets messages go to 1 person again: ${
            c.req.param("address")
          }. Do it only with their consent.`,
          "Remove the opt-out",
          "/opt-outs",
        ),
    )
    .post("/opt-outs", async (c) => {
      const form = new URLSearchParams(await c.req.text());
      await optOuts.add(form.get("address") ?? "", { note: form.get("note") || "in the console" });
      return c.redirect("/opt-outs", 303);
    })
    .post("/opt-outs/:address/:action{remove|dismiss}", async (c) => {
      const { address, action } = c.req.param();
      await (action === "remove"
        ? optOuts.remove(address, { note: "in the console" })
        : optOuts.dismiss(address));
      return c.redirect("/opt-outs", 303);
    });
}
