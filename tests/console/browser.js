// Uses the demo's console in Chromium as a person would. With a folder, it saves each page's
// picture.

import assert from "node:assert/strict";
import { createServer } from "node:http";
import process from "node:process";
import axe from "axe-core";
import { chromium } from "playwright-core";

const [executablePath, link, pictures] = process.argv.slice(2);
const { origin, searchParams } = new URL(link);
const headers = { authorization: `Bearer ${searchParams.get("token")}` };
const api = async (path, init) =>
  await (await fetch(`${origin}/api${path}`, { headers, ...init })).json();
const MARKUP = `<img src=x onerror=alert(1)>"'/?`;

const browser = await chromium.launch({ executablePath });
const elsewhere = createServer((_, response) =>
  response.setHeader("content-type", "text/html").end(
    `<form method=post action="${origin}/opt-outs"><button name=address value=+12025550177>Win</button></form>`,
  )
).listen(0, "127.0.0.1");
try {
  const page = await browser.newPage();
  const complaints = [];
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on(
    "console",
    (message) => /Security Policy/.test(message.text()) && complaints.push(message.text()),
  );
  const sees = (text) => page.getByText(text).first().waitFor({ timeout: 15_000 });
  const click = (role, name) => page.getByRole(role, { name, exact: true }).first().click();

  await page.goto(link);
  assert.equal(page.url(), `${origin}/`);
  const [{ httpOnly, sameSite }] = await page.context().cookies();
  assert.deepEqual([httpOnly, sameSite], [true, "Lax"]);

  const paths = [
    "/",
    "/messages",
    "/conversations",
    "/conversations?waiting=1",
    "/messages?q=gift",
    "/messages/map:1",
    "/messages/review:1/edit",
    "/conversations/+12025550110",
    "/conversations/+12025550115",
    "/conversations/+12025550115/forget",
    "/events",
    "/broadcasts",
    "/opt-outs",
    "/opt-outs/+12025550118",
    "/opt-outs/+12025550111/remove",
    `/broadcasts/${(await api("/broadcasts")).items[0].id}/cancel`,
  ];
  await sees("Providers");
  await sees(/took \d\.\d s or less/);
  for (
    const [colorScheme, width] of [
      ["light", 1200],
      ["dark", 390],
      ...pictures ? [["dark", 1200], ["light", 390]] : [],
    ]
  ) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 800 });
    for (const [index, path] of paths.entries()) {
      assert.equal((await page.goto(origin + path)).status(), 200, path);
      if (pictures) {
        await page.screenshot({
          path: `${pictures}/${colorScheme}-${width}-${index}.png`,
          fullPage: path === "/",
        });
      }
      assert(
        await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth),
        `${path} is too wide`,
      );
      const { violations } = await page.evaluate(`${axe.source}; axe.run()`);
      const serious = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
      assert.deepEqual(serious.map(({ id, nodes }) => `${path} ${id} ${nodes[0].html}`), []);
    }
  }

  await click("link", "Messages");
  await page.getByRole("searchbox").fill("(202) 555-0110");
  await click("button", "Search");
  await page.waitForURL(/q=/);
  assert.deepEqual([...new Set(await page.locator("td a.whole").allTextContents())], [
    "+12025550110",
  ]);
  await click("link", "+12025550110");
  await page.getByLabel("Reply").fill("Prêt?");
  await sees("5 characters, 1 segment, UCS-2");
  await click("button", "Send 1 message");
  // The report comes while the page is open.
  await page.locator("article", { hasText: "Prêt?" }).getByText("delivered").waitFor();

  await page.goto(`${origin}/events?state=dead`);
  await click("link", "Retry");
  await sees("on 1 dead event");
  await click("button", "Retry");
  await page.waitForURL(`${origin}/events`);
  await page.getByText("Dead, by error").waitFor({ state: "detached" });

  await click("link", "Opt-outs");
  await page.getByLabel("Number, with").fill("+1 202 555 0110");
  await page.getByLabel("Note").fill(MARKUP);
  await click("button", "Add");
  await click("link", "+12025550110");
  await sees("so nothing is sent to them");
  assert.equal(await page.getByLabel("Reply").count(), 0);
  await click("link", "opted out");
  await sees(MARKUP);

  const body = JSON.stringify({ key: MARKUP, to: "+12025550176", from: MARKUP, content: MARKUP });
  await api("/messages", { method: "POST", body });
  await page.goto(`${origin}/messages?q=${encodeURIComponent(MARKUP)}`);
  await click("link", MARKUP);
  await sees("Timeline");
  assert.equal(await page.getByText(MARKUP, { exact: true }).count(), 3);
  assert.equal(await page.locator("img").count(), 0);

  await page.goto(`http://127.0.0.1:${elsewhere.address().port}`);
  await click("button", "Win");
  await sees("came from another site");
  assert.doesNotMatch(JSON.stringify(await api("/opt-outs")), /0177/);
  assert.deepEqual(complaints, []);
} finally {
  await browser.close();
  elsewhere.close();
}
