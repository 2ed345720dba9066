import { formats } from 'gvnic';
import { expect, test } from 'vitest';
import { frames, range } from '../../support/frames.js';
import { rig } from '../../support/rig.js';

test.each(formats)(
  '%s: a slow wire serves the TX queues in turn, however often it says that it has room',
  async (format) => {
    let [room, port] = [0, undefined];
    const wire = (given) => ((port = given), { carry: () => room > 0 && room-- > 0 });
    const { nic, clock } = await rig({ format, wire, queues: 4 }, { queues: 4 });
    for (const queue of nic.tx) void queue.sendAll(frames(200));
    await clock.advance();
    for (const _ of range(100)) {
      room = 4;
      for (const _ of range(4)) port.resume();
      await clock.advance(1);
    }
    expect(nic.stats().queues.map(({ tx }) => tx.sent)).toEqual([100, 100, 100, 100]);
  },
);
