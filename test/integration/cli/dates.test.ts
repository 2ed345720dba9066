// Dates that a capture's format cannot hold.
import { expect, test } from 'vitest';
import { pcapngBlocks, readAll } from '../../support/captures.js';
import { runCli } from '../../support/cli.js';
import { numbered } from '../../support/frames.js';
import { workspace } from '../../support/replay.js';

const blocks = pcapngBlocks();
const bytesOf = (seconds) => Buffer.from(BigInt64Array.of(seconds).buffer);
/** The second interface counts from before 1970, and the third in whole seconds. */
const input = Buffer.concat([
  blocks.section(),
  blocks.interface(),
  blocks.interface({ options: [blocks.option(14, bytesOf(-100n))] }),
  blocks.interface({ options: [blocks.option(9, Buffer.of(0))] }),
  ...[
    [0, 7_300_000_000_000_000n],
    [1, 0n],
    [2, 2n ** 63n],
    [0, 5_000_000n],
  ].map(([id, ticks]) => blocks.enhanced(numbered(id), { id, ticks })),
]);

test.each([
  ['out.pcapng', [7_300_000_000, 0, 18_446_744_072, 5], 2],
  ['out.pcap', [2 ** 32 - 1, 0, 2 ** 32 - 1, 5], 3],
])(
  'a copy to %s has every packet, with the nearest date, and says so',
  async (name, seconds, redated) => {
    const { path } = workspace({ in: input });
    for (const command of [
      ['capture', '-r', path('in'), '-w'],
      ['replay', path('in'), '--keep-times', '--out'],
    ]) {
      const { code, stdout } = await runCli([...command, path(name)]);
      expect([code, stdout]).toEqual([
        0,
        expect.stringContaining(`cannot hold the date of ${redated} of`),
      ]);
      expect((await readAll(path(name))).frames.map((frame) => frame.seconds)).toEqual(seconds);
    }
  },
);

test('a date beyond any calendar is printed as unknown', async () => {
  const { stdout } = await runCli(['capture', '-r', workspace({ in: input }).path('in')]);
  expect(stdout.split('\n').map((line) => line.startsWith('??:??:??'))).toEqual([
    false,
    false,
    true,
    false,
    false,
  ]);
});
