import { type Context, Hono } from "hono";
import { html } from "hono/html";
import type { DoubtfulReply, OptOut } from "@messaging/sdk/inbox";
import { type ConsoleContext, firstOf, PAGE_SIZE } from "../context.ts";
import { csv } from "../csv.ts";
import { field, type FormError, postButton, readForm, toFormError } from "../forms.ts";
import {
  bar,
  confirmation,
  type Content,
  type Html,
  live,
  nextLink,
  page,
  table,
} from "../layout.ts";
import { ago, doneBy, excerpt, link, nameAt, pathTo, person, text, time } from "../values.ts";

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
      const address = nameAt(c, "address");
      const history = table(await optOuts.history(address), {
        When: (row) => time(row.at),
        Change: (row) =>
          `Opted ${row.optedOut ? "out" : "in"}${row.ignored ? ", with no effect" : ""}`,
        Source: (row) => [row.source, " ", doneBy(row.by)],
        Sender: (row) => text(row.sender),
        Words: (row) => text(row.words),
      }, { empty: "They have never opted out or in." });
      return page(c, `Opt-outs of ${address}`, live(history));
    })
    .get("/opt-outs/:address/remove", (c) => askToRemove(c))
    .post("/opt-outs", async (c) => {
      const form = await readForm(c);
      try {
        await optOuts.add(form.address ?? "", {
          note: form.note || "in the console",
          by: c.get("user"),
        });
        return c.redirect("/opt-outs", 303);
      } catch (error) {
        return await show(c, toFormError(c, error, form, "address"));
      }
    })
    .post("/opt-outs/:address/remove", async (c) => {
      const form = await readForm(c);
      const note = form.note?.trim();
      if (!note) {
        c.status(422);
        return await askToRemove(c, { form, field: "note", message: "Give a reason." });
      }
      await optOuts.remove(nameAt(c, "address"), { note, by: c.get("user") });
      return c.redirect("/opt-outs", 303);
    })
    .post("/opt-outs/:address/dismiss", async (c) => {
      await optOuts.dismiss(nameAt(c, "address"));
      return c.redirect("/opt-outs", 303);
    });
}

function askToRemove(c: Context, formError?: FormError): Response | Promise<Response> {
  const effect = `This lets every sender write to ${
    nameAt(c, "address")
  } again. Do it only with their consent.`;
  const label = "Reason, such as how and when they agreed";
  const reason = field({ name: "note", label, isRequired: true }, formError);
  return confirmation(c, effect, "Remove the opt-out", "/opt-outs", reason);
}

function addFields(formError: FormError | undefined): Content {
  return [
    field({ name: "address", label: "Number, with its country code", isRequired: true }, formError),
    field({ name: "note", label: "Note" }, formError),
    html`<button class="primary">Add</button>`,
  ];
}

function doubtTable(doubts: readonly DoubtfulReply[], readOnly: boolean | undefined): Html {
  return table(doubts, {
    Number: ({ address }) => person(address),
    Wrote: ({ words, missed }) =>
      excerpt(words ?? (missed ? "(its webhook was missed)" : "(no text kept)")),
    When: ({ at }) => ago(at),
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
    Since: ({ since }) => ago(since),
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
