// An app's own timers and dates, on virtual time by request and named in the verdict otherwise.
import { setTimeout as pause } from 'node:timers/promises';
import { scenario } from 'gvnic/testing';
import { delay, map, mergeMap } from 'rxjs';
import { expect, onTestFinished, test, vi } from 'vitest';

const globalTime = 'virtual';
const tenFrames = ({ arrive, frames }) => arrive(frames(10));
const forwardAfter = (operator, more) => ({
  app: ({ nic }) => nic.sendAll(nic.packets$.pipe(operator)),
  should: { forward: true },
  ...more,
});
const waits = {
  setTimeout: mergeMap((packet) => new Promise((done) => setTimeout(done, 20_000, packet))),
  'node:timers/promises': mergeMap((packet) => pause(20_000, packet)),
  RxJS: delay(20_000),
};

test.each(Object.keys(waits))('a wait by %s follows the scenario on request', async (name) => {
  const times = [];
  await scenario(forwardAfter(waits[name], { globalTime }), (stage) => {
    stage.model.sent$.subscribe(() => times.push(stage.clock.now()));
    return tenFrames(stage);
  });
  expect(times).toEqual(Array(10).fill(20_000));
});

test('dates, intervals and refreshed timers follow it, and all are put back', async () => {
  const before = [Date, setTimeout, setInterval, pause];
  const seen = [];
  await scenario({ globalTime }, async ({ sleep }) => {
    const [date, mark] = [Date.now(), performance.now()];
    const note = (name) => seen.push([name, +new Date() - date, performance.now() - mark]);
    const ticking = setInterval(note, 4000, 'tick');
    const once = setTimeout(note, 1000, 'once');
    await sleep(6000);
    once.refresh();
    await sleep(3000);
    clearInterval(ticking);
    await sleep(9000);
    note('end');
  });
  expect(seen).toEqual([
    ['once', 1000, 1000],
    ['tick', 4000, 4000],
    ['once', 7000, 7000],
    ['tick', 8000, 8000],
    ['end', 18_000, 18_000],
  ]);
  expect([Date, setTimeout, setInterval, pause]).toEqual(before);
});

test('scenarios that ask for it at once each get their own time', async () => {
  const elapsed = async (ms) => {
    let result;
    await scenario({ globalTime }, async () => {
      const start = Date.now();
      await pause(ms);
      result = Date.now() - start;
    });
    return result;
  };
  expect(await Promise.all([elapsed(5000), elapsed(70_000)])).toEqual([5000, 70_000]);
});

test('one such scenario inside another is refused', async () => {
  const inner = () => scenario({ globalTime }, () => {});
  await expect(scenario({ globalTime }, inner)).rejects.toThrow(/cannot run inside another/);
});

test('a loop on setTimeout(0) lets time pass', () =>
  scenario({ globalTime }, async ({ clock }) => {
    for (let turns = 0; turns < 5; turns++) await new Promise((done) => setTimeout(done));
    expect(clock.now()).toBe(5);
  }));

test("an app's interval must be cleared or unreferenced, and what it throws is the app's", async () => {
  const run = (start) =>
    scenario({ globalTime, app: ({ nic }) => (start(), nic.packets$) }, ({ sleep }) => sleep(50));
  await run(() => setInterval(() => {}, 10).unref());
  await run(() => pause(1e6, 0, { ref: false }));
  await run(() =>
    setInterval(function () {
      clearInterval(this);
    }, 10),
  );
  await expect(run(() => setInterval(() => {}, 10))).rejects.toThrow(
    /1 timer \(.*global-time.test.ts.*\) still ran after the NIC had closed/,
  );
  await expect(run(() => setTimeout(() => JSON.parse('{'), 10))).rejects.toThrow(
    /nothing handled SyntaxError/,
  );
  const careless = ({ nic }) => void nic.packets$.pipe(map(() => JSON.parse('{'))).subscribe();
  await expect(scenario({ globalTime, app: careless }, tenFrames)).rejects.toThrow(
    /nothing handled SyntaxError/,
  );
});

test('without it, the verdict says where the app waited for real time', async () => {
  const wait = mergeMap((packet) => pause(20_000, packet, { ref: false }));
  const hint = /called setTimeout \(.*global-time.test.ts.*\).* give globalTime: 'virtual'/;
  await expect(scenario(forwardAfter(wait), tenFrames)).rejects.toThrow(hint);
  const script = () => pause(600_000, 0, { ref: false });
  await expect(scenario({ limitMs: 100 }, script)).rejects.toThrow(hint);
});

test('a spy on setInterval leaves RxJS on virtual time', async () => {
  const spy = vi.spyOn(globalThis, 'setInterval');
  onTestFinished(() => spy.mockRestore());
  expect((await scenario(forwardAfter(waits.RxJS), tenFrames)).left).toBe(10);
});

test("under the test's own fake timers, the kit warns, says so in the verdict, and installs none", async () => {
  const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  vi.useFakeTimers();
  onTestFinished(() => (vi.useRealTimers(), warning.mockRestore()));
  const why = /an RxJS timer.* follows the test's fake timers/;
  await expect(scenario(forwardAfter(waits.RxJS), tenFrames)).rejects.toThrow(why);
  expect(warning.mock.calls).toEqual([[expect.stringMatching(why), { code: 'GVNIC_REAL_TIME' }]]);
  await expect(scenario({ globalTime }, () => {})).rejects.toThrow(/the test has its own/);
});
