// Each case starts traffic through the public API, and returns a function that counts it so far.
import { SEQUENCE, template } from './wire.js';

export const cases = {
  rx(nic, size) {
    let expected = 0;
    nic.rx[0].bursts$.subscribe((burst) => {
      for (let index = 0; index < burst.count; index++) {
        const number = burst.view(index).getInt32(burst.offset(index) + SEQUENCE, true);
        if (number !== expected++ || burst.length(index) !== size)
          throw new Error(`packet ${number} is out of place`);
      }
    });
    return () => expected;
  },

  tx(nic, size) {
    const [queue] = nic.tx;
    const frame = template(size);
    let next = 0;
    const write = (burst) => {
      for (let count = 0; count < 128; count++) {
        const offset = burst.add(size);
        if (offset < 0) return;
        burst.bytes.set(frame, offset);
        burst.view.setInt32(offset + SEQUENCE, next++, true);
      }
    };
    queue.credit$.subscribe(() => {
      while (nic.state === 'running' && queue.sendBurst(write) > 0);
    });
    return () => nic.stats().tx.sent;
  },
};
