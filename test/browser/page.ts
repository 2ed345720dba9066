// Opens the page in Chromium, and reads what it shows.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { afterAll, expect, onTestFinished } from 'vitest';
import { scratchDirectory } from '../support/captures.js';
import { runCli } from '../support/cli.js';

const launched = chromium.launch({ executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium' });
afterAll(async () => (await launched).close());

/** The test fails if the page throws, breaks its own policy, or asks anything of another origin. */
export async function openPage(url, { width = 1440, height = 1300, ...options } = {}) {
  const page = await (await launched).newPage({ viewport: { width, height }, ...options });
  const trouble = [];
  page.on('pageerror', (error) => trouble.push(error.stack));
  page.on(
    'console',
    (message) => /Content Security Policy/.test(message.text()) && trouble.push(message.text()),
  );
  page.on('request', (request) => {
    if (!request.url().startsWith(url.split('?')[0])) trouble.push(`requested ${request.url()}`);
  });
  onTestFinished(async () => {
    await page.close();
    expect(trouble).toEqual([]);
  });
  await page.goto(url);

  const each = (selector, key) =>
    page.$$eval(selector, (all, key) => all.map(({ dataset }) => dataset[key]), key);
  const text = (selector) => page.locator(selector).innerText();
  return {
    page,
    text,
    /** Waits until an element's text matches. */
    shows: (selector, expected) => expect.poll(() => text(selector)).toMatch(expected),
    press: (name) => page.getByRole('button', { name, exact: true }).click(),
    choose: (label, choice) => page.getByLabel(label, { exact: true }).selectOption(choice),
    active: () => each('.state.active', 'state'),
    pressed: () => each('.stage.pressed', 'stage'),
    lastEdge: async () =>
      [await each('.edge.last', 'from'), await each('.edge.last', 'to')].join(' → '),
    fate: async (name) => Number((await text(`[data-fate=${name}] b`)).replaceAll(',', '')),
    /** Moves the scrubber, and waits for the drawing. */
    async seek(index) {
      await page.locator('#scrubber').fill(String(index));
      await page.evaluate(() => new Promise(requestAnimationFrame));
    },
  };
}

export async function savedPage(...args) {
  const path = join(scratchDirectory(), 'gvnic.html');
  expect((await runCli(['ui', ...args, '--save', path])).code).toBe(0);
  return pathToFileURL(path).href;
}

export const ALL_STAGES = [
  'wireIn',
  'rxRing',
  'interrupt',
  'rxStream',
  'application',
  'txStream',
  'credit',
  'txRing',
  'wireOut',
];
