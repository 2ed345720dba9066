// A million frames through a thousand resets.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { numberedFrame, pcapFile, pcapPackets, scratchDirectory } from '../support/captures.js';
import { runJson } from '../support/cli.js';
import { longTestFormats } from './extent.js';

// A pass is far longer than any run of frames that a reset can lose, so places are unambiguous.
const PER_PASS = 50_000;
const PASSES = 20;
const TOTAL = PER_PASS * PASSES;
const RESET_EVERY = 997;

/** Mostly small, with some that fill a buffer and some that span several. */
function lengthOf(number: number): number {
  if (number % 101 === 0) return 2000 + ((number * 7) % 6800);
  return number % 13 === 0 ? 1000 + (number % 515) : 18 + ((number * 31) % 200);
}

const frames = Array.from({ length: PER_PASS }, (_, number) =>
  numberedFrame(number, lengthOf(number)),
);

test.each(longTestFormats)('%s accounts for every frame', async (format) => {
  const cwd = scratchDirectory();
  // With one runt in each pass, so that skips are part of the sum.
  writeFileSync(join(cwd, 'in'), pcapFile([...frames, Buffer.alloc(15)]));
  const flags = `--format ${format} --loop ${PASSES} --reset-every ${RESET_EVERY} --out out`;
  const summary = await runJson(['replay', 'in', ...flags.split(' ')], { cwd });
  const { read, skipped, sent, unconfirmed, cancelled, received, dropped, detail } = summary;

  expect(summary).toMatchObject({
    read: TOTAL + PASSES,
    skipped: PASSES,
    resets: Math.floor(TOTAL / RESET_EVERY),
  });
  expect(skipped + sent + unconfirmed + cancelled).toBe(read);
  expect(unconfirmed, 'resets must catch frames in flight').toBeGreaterThan(0);
  expect(received + dropped).toBe(detail.transmitted);
  expect(detail.transmitted).toBeGreaterThanOrEqual(sent);
  expect(detail.transmitted).toBeLessThanOrEqual(sent + unconfirmed);
  expect(TOTAL - received, 'a reset may lose only the last 32 frames').toBeLessThanOrEqual(
    32 * summary.resets,
  );
  expect(detail).toMatchObject({ format, violations: [] });
  expect(detail.dmaBytes.before).toBeGreaterThan(0);
  expect(detail.dmaBytes).toMatchObject({ after: detail.dmaBytes.before, closed: 0 });

  // Each frame takes the next place in the input that has its number. A repeat or a step back
  // would have to jump almost a whole pass.
  const seen = { frames: 0, torn: 0, misplaced: 0 };
  let place = -1;
  for (const frame of pcapPackets(readFileSync(join(cwd, 'out')))) {
    const number = frame.readUInt32BE(14);
    const gap = (number - ((place + 1) % PER_PASS) + PER_PASS) % PER_PASS;
    place += gap + 1;
    seen.frames++;
    if (!frames[number]?.equals(frame)) seen.torn++;
    if (gap > PER_PASS / 2) seen.misplaced++;
  }
  expect(seen).toEqual({ frames: received, torn: 0, misplaced: 0 });
  expect(place).toBeLessThan(TOTAL);
});
