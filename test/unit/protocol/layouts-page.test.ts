import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { layoutsPage } from '../../../scripts/layouts.js';

test('docs/layouts.md is up to date: npm run docs:layouts writes it', async () => {
  const page = await layoutsPage();
  expect(page).toContain('| `generation` | 4 | 2 | 14 |');
  expect(readFileSync('docs/layouts.md', 'utf8')).toBe(page);
});
