// The page on the device's side.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchDirectory } from '../support/captures.js';
import { openPage, savedPage } from './page.js';

test("a device's trace fits a laptop's screen, and its text stays text", async () => {
  const path = join(scratchDirectory(), 'device.trace');
  const stored = readFileSync('test/fixtures/version-1-device.trace', 'utf8');
  writeFileSync(path, stored.replace('a buffer of', '<img src=x> of'));
  const ui = await openPage(await savedPage(path), { width: 1366, height: 768 });
  await ui.shows('#incidents', /<img src=x> of 40 bytes/);
  expect(await ui.active()).toContain('device.live.serving.running');
  expect(await ui.page.locator('.panel:visible').count()).toBe(4);
  expect(await ui.page.evaluate(() => document.documentElement.scrollHeight)).toBe(768);

  await ui.page.locator('#incidents button').last().click();
  await ui.shows('#state', /ready/);
  expect(await ui.lastEdge()).toBe('device.live.starting → device.live.serving');
});
