import { type Context, Hono } from "hono";
import { html } from "hono/html";
import type { DoubtfulReply, OptOut } from "@messaging/sdk/inbox";
import { type ConsoleContext, firstOf, PAGE_SIZE } from "../context.ts";
import { csv } from "../csv.ts";
import { field, type FormError, postButton, readForm, toFormError } from "../forms.ts";
import { confirmation, type Content, type Html, live, nextLink, page, table } from "../layout.ts";
import { link, pathTo, person, text, time } from "../values.ts";

/** The pages under `/opt-outs`. */
export function optOuts({ inbox: { optOuts }, readOnly }: ConsoleContext): Hono {
  async function show(c: Context, formError?: FormError): Promise<Response> {
    const cursor = c.req.query("cursor");
    const { items, more } = await firstOf(
      await optOuts.list({ after: cursor, limit: PAGE_SIZE + 1 }),
    );
    const doubts = cursor ? [] : await optOuts.doubtful();
    return await page(c, "Opt-outs", [
      html`
        <form method="post" class="bar" action="/opt-outs">
          ${!readOnly && addFields(formError)}
          <a class="button" href="/opt-outs.csv">Export</a>
        </form>
      `,
      live([
        doubts.length > 0 &&
        [
          html`<h2>Replies that may be opt-outs</h2>`,
          doubtTable(doubts, readOnly),
          html`<h2>Opted out</h2>`,
        ],
        optOutTable(items, readOnly),
        nextLink(c, more && items.at(-1)!.address, "More"),
      ]),
    ]);
  }

  return new Hono()
    .get("/opt-outs", (c) => show(c))
    .get(
      "/opt-outs.csv",
      async (c) => csv(c, "opt-outs", ["address", "since", "source"], await optOuts.list()),
    )
    .get("/opt-outs/:address", async (c) => {
      const address = c.req.param("address");
      const history = table(await optOuts.history(address), {
        When: (row) => time(row.at),
        Change: (row) =>
          `Opted ${row.optedOut ? "out" : "in"}${row.ignored ? ", with no effect" : ""}`,
        Source: (row) => row.source,
        Sender: (row) => text(row.sender),
        Words: (row) => text(row.words),
      }, { empty: "They have never opted out or in." });
      return page(c, `Opt-outs of ${address}`, live(history));
    })
    .get("/opt-outs/:address/remove", (c) => {
      const address = c.req.param("address");
      const effect =
        `This lets every sender write to ${address} again. Do it only with their consent.`;
      return confirmation(c, effect, "Remove the opt-out", "/opt-outs");
    })
    .post("/opt-outs", async (c) => {
      const form = await readForm(c);
      try {
        await optOuts.add(form.address ?? "", { note: form.note || "in the console" });
        return c.redirect("/opt-outs", 303);
      } catch (error) {
        return await show(c, toFormError(c, error, form, "address"));
      }
    })
    .post("/opt-outs/:address/:action{remove|dismiss}", async (c) => {
      const { address, action } = c.req.param();
      await (action === "remove"
        ? optOuts.remove(address, { note: "in the console" })
        : optOuts.dismiss(address));
      return c.redirect("/opt-outs", 303);
    });
}

function addFields(formError: FormError | undefined): Content {
  return [
    field({ name: "address", label: "Number, with its country code", isRequired: true }, formError),
    field({ name: "note", label: "Note" }, formError),
    html`<button class="primary">Add</button>`,
  ];
}

function bar(content: Content): Html {
  return html`<div class="bar">${content}</div>`;
}

function doubtTable(doubts: readonly DoubtfulReply[], readOnly: boolean | undefined): Html {
  return table(doubts, {
    Number: ({ address }) => person(address),
    Wrote: ({ words, missed }) =>
      text(words ?? (missed ? "(its webhook was missed)" : "(no text kept)")),
    When: ({ at }) => time(at),
    Decide: ({ address }) =>
      !readOnly &&
      bar([
        postButton("/opt-outs", "Opt out", { address }),
        postButton(`${pathTo("opt-outs", address)}/dismiss`, "Not an opt-out"),
      ]),
  }, { keyOf: ({ address }) => `doubt ${address}` });
}

function optOutTable(rows: readonly OptOut[], readOnly: boolean | undefined): Html {
  return table(rows, {
    Number: ({ address }) => person(address),
    Since: ({ since }) => time(since),
    Source: ({ source }) => source,
    "Said to": ({ senders }) => text(senders?.join(", ") ?? "Every sender"),
    Actions: ({ address }) => {
      const path = pathTo("opt-outs", address);
      return bar([link(path, "History"), !readOnly && link(`${path}/remove`, "Remove")]);
    },
  }, {
    empty: "Nobody has opted out. A reply of STOP adds its writer here.",
    keyOf: ({ address }) => address,
  });
}
