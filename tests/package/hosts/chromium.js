// Opens a page in headless Chromium, and runs the suite that it serves.

import process from "node:process";
import { chromium } from "playwright-core";

const [executablePath, json] = process.argv.slice(2);
const context = JSON.parse(json);
const browser = await chromium.launch({ executablePath, args: ["--disable-quic"] });
try {
  const page = await browser.newPage();
  await page.goto(`${context.apiUrl}/page`);
  const run = async (context) => await (await import("/suite.js")).runSuite(context);
  console.log(JSON.stringify(await page.evaluate(run, context)));
} finally {
  await browser.close();
}
