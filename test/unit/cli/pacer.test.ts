import { VirtualClock } from 'gvnic/testing';
import { expect, test } from 'vitest';
import { Pacer } from '../../../src/devtools/replay/pacer.js';

/** When each packet is let go, in ms. A step is a packet's time in ms and its length, or something to do. */
async function schedule(pace, steps) {
  const clock = new VirtualClock();
  const pacer = new Pacer(pace, new AbortController().signal, clock);
  const start = clock.now();
  const times = [];
  for (const step of steps) {
    if (typeof step === 'function') await step({ clock, pacer });
    else {
      const time = { seconds: 1.7e9 + Math.floor(step / 1000), nanoseconds: (step % 1000) * 1e6 };
      if (pacer.schedule({ ...time, data: new Uint8Array(step) })) await clock.until(pacer.wait());
      times.push(clock.now() - start);
    }
  }
  return times;
}

test('original timing keeps the gaps, scaled, through steps back and further passes', async () => {
  const steps = [900, 1100, 1000, 1500, ({ pacer }) => pacer.rewind(), 900, 1100];
  expect(await schedule({ speed: 1 }, steps)).toEqual([0, 200, 200, 600, 600, 800]);
  expect(await schedule({ speed: 4 }, steps)).toEqual([0, 50, 50, 150, 150, 200]);
});

test('a rate finer than the timers is met on average', async () => {
  expect(await schedule({ rate: 2000 }, [0, 0, 0, 0, 0])).toEqual([0, 1, 1, 2, 2]);
});

test('a short delay is made up for, and a long one is not', async () => {
  const delay = (ms) => (parts) => parts.clock.advance(ms);
  expect(await schedule({ rate: 100 }, [0, delay(25), 0, 0, 0])).toEqual([0, 25, 25, 30]);
  expect(await schedule({ rate: 100 }, [0, delay(500), 0, 0])).toEqual([0, 500, 510]);
});

test.each([
  ['a step back', [9000, 9100, 1400, 1500, 1450, 1600], [0, 100, 100, 200, 200, 300]],
  ['one packet dated ahead', [0, 2000, 100, 200, 2500], [0, 2000, 2000, 2100, 2600]],
  ['two clocks that take turns', [5000, 0, 5100, 100, 5200], [0, 0, 100, 100, 200]],
])('gaps are kept through %s', async (_, steps, times) => {
  expect(await schedule({ speed: 1 }, steps)).toEqual(times);
});

test('no wait is longer than the longest gap, after scaling', async () => {
  expect(await schedule({ speed: 2, maxGapMs: 70 }, [0, 100, 9000, 9100])).toEqual([
    0, 50, 120, 170,
  ]);
});

test('at a bit rate, each frame waits for the bits of the one before', async () => {
  expect(await schedule({ mbps: 0.08 }, [1000, 100, 500, 60])).toEqual([0, 100, 110, 160]);
});

test('a precise pace is kept although timers are late', async () => {
  let now = 0;
  const clock = {
    now: () => (now += 0.001),
    setTimeout: (task, ms) => queueMicrotask(() => ((now += ms + 0.9), task())),
    clearTimeout() {},
    defer: (task) => queueMicrotask(() => ((now += 0.03), task())),
  };
  const pacer = new Pacer({ speed: 1, precise: true }, new AbortController().signal, clock);
  for (const ms of [0, 0.2, 0.4, 10.5, 10.55, 500]) {
    if (pacer.schedule({ seconds: 0, nanoseconds: ms * 1e6 })) await pacer.wait();
    expect(now).toBeCloseTo(ms, 2);
  }
});
