// A pair's description is all that another thread would be sent.
import { formats } from 'gvnic';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Session } from '../../../src/hw/control/session.js';
import { frames, range } from '../../support/frames.js';
import { numbersIn, record, rig } from '../../support/rig.js';

test.each(formats)(
  '%s: a pair that is built from a copy of its description works',
  async (format) => {
    const describe = Reflect.get(Session.prototype, 'describePairs');
    const copied = vi.spyOn(Session.prototype, 'describePairs').mockImplementation(function () {
      // JSON is stricter than structuredClone: it would lose any view of memory too.
      return JSON.parse(JSON.stringify(describe.call(this)));
    });
    onTestFinished(() => copied.mockRestore());
    const { nic, clock } = await rig({ format }, { queues: 2, headerSplit: format === 'dqo-rda' });
    const received = record(nic.packets$);
    await clock.until(nic.tx[1].sendAll(frames(100)));
    await clock.advance();
    expect([copied.mock.calls.length, numbersIn(received)]).toEqual([1, range(100)]);
  },
);
