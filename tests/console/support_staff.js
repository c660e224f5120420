// Uses a console in Chromium while its provider is down, as support staff would.

import assert from "node:assert/strict";
import process from "node:process";
import { chromium } from "playwright-core";

const [executablePath, origin, token, control] = process.argv.slice(2);
/**
 * Has the test do something behind the console's back, and gives the texts that the provider has
 * taken.
 */
const behind = async (action) => (await (await fetch(`${control}/${action}`)).json()).taken;

const browser = await chromium.launch({ executablePath });
try {
  const context = await browser.newContext({ viewport: { width: 1_200, height: 900 } });
  const page = await context.newPage();
  const sees = (text) => page.getByText(text).first().waitFor({ timeout: 15_000 });
  const send = async (text, on = page) => {
    await on.getByLabel("Reply").fill(text);
    await Promise.all([
      on.waitForEvent("load"),
      on.getByRole("button", { name: "Send 1 message" }).click(),
    ]);
  };
  const bubbles = (text) => page.locator("article", { hasText: text });

  // Each count on the overview agrees with the list that it links to.
  await page.goto(`${origin}/?token=${token}`);
  for (
    const words of [
      "No webhook server has been seen",
      "No worker has been seen",
      "should have gone out",
    ]
  ) await sees(words);
  const tiles = await page.locator(".tiles a[href^='/messages']").evaluateAll((links) =>
    links.filter((link) => !link.textContent.includes("segments")).map((
      link,
    ) => [link.href, link.firstChild.textContent]).filter(([, count]) => /^\d+$/.test(count))
  );
  assert(tiles.filter(([, count]) => count > 0).length >= 6, `${tiles}`);
  for (const [href, count] of tiles) {
    await page.goto(href);
    assert.equal(await page.locator("tbody tr").count(), Number(count), href);
  }

  // Someone who wrote first is found, and is waiting.
  await page.goto(`${origin}/conversations?waiting=1`);
  await sees("Question 29");
  await page.getByRole("searchbox").fill("555-0177");
  await page.keyboard.press("Enter");
  await page.waitForURL(/q=/);
  await page.getByRole("link", { name: "+12025550177" }).first().click();

  for (const [text, providerIs] of [["It is on its way", "down"], ["Anything else?", "up"]]) {
    await behind(providerIs);
    const tab = await context.newPage();
    await tab.goto(page.url());
    await send(text);
    for (const _ of [1, 2]) {
      await page.goBack();
      await send(text);
    }
    await send(text, tab);
    await tab.close();
    await page.reload();
    await sees("not sent a second time");
    assert.equal(await bubbles(text).count(), 1);
  }
  await bubbles("It is on its way").getByText("waiting").waitFor();
  assert.deepEqual(await behind("sent"), ["Anything else?"]);
  await page.getByRole("button", { name: "Send it again anyway" }).click();
  await bubbles("Anything else?").nth(1).waitFor();
  await bubbles("It is on its way").getByRole("button", { name: "Cancel" }).click();
  await bubbles("It is on its way").getByText("cancelled").waitFor();

  // A text that arrives moves neither what is being read nor what is being typed.
  await page.getByLabel("Reply").fill("A draft");
  await bubbles("Question 10").scrollIntoViewIfNeeded();
  const places = async () => [
    (await bubbles("Question 10").boundingBox()).y,
    (await page.getByLabel("Reply").boundingBox()).y,
  ];
  const before = await places();
  await behind("write");
  await bubbles("One more").waitFor();
  (await places()).forEach((place, index) =>
    assert(Math.abs(place - before[index]) < 2, `${place} ${before}`)
  );
  assert.equal(await page.getByLabel("Reply").inputValue(), "A draft");

  // An error stands beside its field, with the input kept.
  await send("x".repeat(2_001));
  await page.locator("label:has(textarea) [role=alert]", { hasText: "2000" }).waitFor();
  assert.equal((await page.getByLabel("Reply").inputValue()).length, 2_001);
  await page.goto(`${origin}/opt-outs`);
  await page.getByLabel("Number, with").fill("John Smith");
  await page.getByLabel("Note").fill("By phone");
  await page.getByRole("button", { name: "Add" }).click();
  await page.locator("label:has([name=address]) [role=alert]").waitFor();
  assert.equal(await page.getByLabel("Note").inputValue(), "By phone");

  await page.goto(`${origin}/messages/late`);
  await page.getByRole("link", { name: "Edit" }).click();
  await page.getByLabel("Text").fill("Moved");
  await page.getByLabel("Media").fill("not a URL");
  await page.getByRole("button", { name: "Save" }).click();
  await page.locator("label:has([name=mediaUrls]) [role=alert]").waitFor();
  await page.getByLabel("Media").fill("https://files.example.test/a.png");
  await page.getByLabel("Send at").fill("2099-01-15T09:00");
  await page.getByRole("button", { name: "Save" }).click();
  await page.getByRole("link", { name: "https://files.example.test/a.png" }).waitFor();
  await sees("Moved");
  assert.equal(await page.locator("time[datetime^='2099-01-15T09:00']").count(), 1);
  assert.equal(await page.locator("img").count(), 0);
} finally {
  await browser.close();
}
