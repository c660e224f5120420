// Uses a console in Chromium from New York, behind what a proxy that signs people in would add.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import process from "node:process";
import axe from "axe-core";
import { chromium } from "playwright-core";

const [executablePath, origin, token] = process.argv.slice(2);

const browser = await chromium.launch({ executablePath });
try {
  const page = await browser.newPage({
    timezoneId: "America/New_York",
    locale: "en-US",
    extraHTTPHeaders: { authorization: `Bearer ${token}`, "x-user": "night shift" },
  });
  const open = (path) => page.goto(origin + path);
  const sees = (text) => page.getByText(text).first().waitFor({ timeout: 15_000 });
  const click = (role, name) => page.getByRole(role, { name }).first().click();
  const tile = (label) => page.locator(".tiles a", { hasText: label }).locator("strong");

  // A provider that is down is one sentence, and the system's words are folded away.
  await open("/");
  await sees(/has been unreachable since \d+:\d\d\s[AP]M E[SD]T\. 2 messages are waiting/);
  assert.doesNotMatch(await page.locator("main").innerText(), /os error|127\.0/);
  await page.getByText("Details").first().click();
  await sees(/127\.0/);
  const { violations } = await page.evaluate(`${axe.source}; axe.run()`);
  assert.deepEqual(violations.filter(({ impact }) => /serious|critical/.test(impact)), []);
  await open("/messages/1");
  assert.doesNotMatch(await page.locator("main").innerText(), /os error|127\.0/);

  // Segments are summed for days of the reader's own zone, and by provider.
  await open("/");
  await page.getByLabel("First day").fill("2020-01-09");
  await page.getByLabel("Last day").fill("2020-01-09");
  await click("button", "Show");
  await sees("From 2020-01-09 to 2020-01-09");
  assert.equal(await tile("SMS segments").innerText(), "3");
  assert.match(await page.getByRole("row", { name: "plivo" }).innerText(), /plivo\s+1\s+3\s/);
  await tile("SMS segments").click();
  await sees("3 segments");
  assert.equal(await page.locator("tbody tr").count(), 1);

  // A shipping notice has not answered the complaint.
  await open("/");
  await tile("Waiting for an answer").getByText("1").click();
  await sees("It is broken");
  await click("button", "Mark as done");
  await sees("Nobody is waiting");

  await open("/broadcasts");
  await sees("0 of 1,200");
  await click("link", "Stop");
  await sees("has 1,200 messages waiting");
  await click("button", "Stop the broadcast");
  await sees("0 of 1,200: 1,200 cancelled");
  await sees("by night shift");
  assert.equal(await page.getByRole("link", { name: "Stop" }).count(), 0);

  // The filter finds what was refused and what did not arrive, as their badges say.
  await open("/messages");
  await page.getByLabel("State").selectOption("failed");
  await click("button", "Search");
  await page.waitForURL(/state=failed/);
  assert.deepEqual(await page.locator("td .badge").allTextContents(), ["failed", "failed"]);
  assert.match(await page.locator("td time").first().innerText(), /^(just now|.* ago)$/);
  await click("link", "Thrice");
  for (const nth of ["First", "Second", "Third"]) {
    await page.getByRole("row", { name: `${nth} fault` }).waitFor();
  }
  await page.getByRole("link", { name: "Resend" }).waitFor();

  await open("/events");
  await click("link", "Message to +");
  await sees("Thrice");

  await open("/messages?q=Tall");
  assert((await page.locator("tbody tr").boundingBox()).height < 150);
  await click("link", "Tall");
  await sees("Timeline");

  await open("/messages/later");
  await sees(/Jan 15, 5:00:00\sAM EST/);
  await click("link", "Edit");
  await sees("America/New_York");
  assert.equal(await page.getByLabel("Send at").inputValue(), "2099-01-15T05:00");
  await page.getByLabel("Send at").fill("2099-01-15T06:30");
  await click("button", "Save");
  await sees(/Jan 15, 6:30:00\sAM EST/);

  await open("/conversations/+12025550103");
  const [download] = await Promise.all([page.waitForEvent("download"), click("link", "Export")]);
  assert.match(readFileSync(await download.path(), "utf8"), /Thrice/);
  await click("link", "Forget");
  await click("button", "Forget this person");
  await sees("Nothing has been sent to this number");
} finally {
  await browser.close();
}
