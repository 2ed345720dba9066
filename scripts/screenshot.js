// Takes the picture at the top of the README: the page, under backpressure after a reset.
import { fileURLToPath } from 'node:url';
import { chromium } from 'playwright-core';

const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium',
});
const page = await browser.newPage({ viewport: { width: 1680, height: 1080 } });
await page.goto(new URL('../dist/visualizations/index.html', import.meta.url).href);
for (const [button, ms] of [
  ['Back to normal', 3000],
  ['Reset mid-traffic', 5000],
  ['Cause backpressure', 6000],
]) {
  await page.getByRole('button', { name: button }).click();
  await page.waitForTimeout(ms);
}
await page.screenshot({ path: fileURLToPath(new URL('../docs/page.png', import.meta.url)) });
await browser.close();
