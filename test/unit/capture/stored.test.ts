// Captures as this package has written them. They must open in every later release.
import { openCapture } from 'gvnic/capture';
import { expect, test } from 'vitest';
import { numberOf } from '../../support/frames.js';

test.each(['written.pcap', 'written.pcapng', 'written.pcapng.gz'])(
  '%s opens whole',
  async (name) => {
    const read = [];
    for await (const { data, seconds, nanoseconds } of await openCapture(`test/fixtures/${name}`))
      read.push([numberOf(data), data.length, seconds, nanoseconds]);
    const nanoseconds = name.includes('pcapng') ? 123_456_789 : 123_456_000;
    expect(read).toEqual([
      [0, 60, 1_800_000_000, nanoseconds],
      [1, 61, 1_800_000_001, nanoseconds],
      [2, 62, 1_800_000_002, nanoseconds],
    ]);
  },
);
