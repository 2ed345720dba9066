import { createReadStream, readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { fromIterable, mapAsync } from 'gvnic';
import { createCapture, openCapture, writeCapture } from 'gvnic/capture';
import { openHost } from 'gvnic/host';
import { fileWire } from 'gvnic/model';
import { chaos, scenario } from 'gvnic/testing';
import {
  asyncScheduler,
  bufferTime,
  filter,
  firstValueFrom,
  interval,
  lastValueFrom,
  ReplaySubject,
  take,
  timeout,
  timer,
} from 'rxjs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { socketPath } from '../../support/server.js';

const SAMPLE = 'examples/sample.pcap.gz';
const hangOf = (script, options) =>
  scenario({ limitMs: 3000, ...options }, script).then(
    () => expect.unreachable('it ended'),
    (error) => (expect(error.code).toBe('hung'), error.message),
  );

describe("RxJS's time", () => {
  const virtual = { rxjsTime: 'virtual' };
  const app = ({ nic }) => nic.packets$;

  test.each([
    ['given its scheduler', {}, true],
    ['on request', virtual, false],
    ['beside an app', { app }, false],
  ])('follows the scenario %s', (_, options, isGiven) =>
    scenario(options, async ({ nic, scheduler, sleep, clock }) => {
      const windows = [];
      nic.packets$
        .pipe(bufferTime(10_000, ...(isGiven ? [scheduler] : [])))
        .subscribe(() => windows.push(clock.now()));
      await sleep(30_500);
      expect(windows).toEqual([10_000, 20_000, 30_000]);
    }),
  );

  test('follows it in chaos', async () => {
    const { failure } = await chaos(1, {}, () => firstValueFrom(timer(100_000)));
    expect(failure).toBeUndefined();
  });

  test('is real for a script alone, so a timeout that guards it outlasts a slow reset', () =>
    scenario({}, async ({ nic, model, clock, frames }) => {
      model.fault({ type: 'stall-tx' });
      const reset = firstValueFrom(
        nic.state$.pipe(
          filter((state) => state === 'resetting'),
          timeout(10_000),
        ),
      );
      await Promise.all([reset, nic.send(frames(1)[0])]);
      expect(clock.now()).toBeGreaterThan(10_000);
    }));

  test('covers dates and replay windows too', () =>
    scenario(virtual, async ({ sleep, clock }) => {
      const recent = new ReplaySubject(10, 1000);
      recent.next('old');
      await firstValueFrom(timer(new Date(asyncScheduler.now() + 5000)));
      recent.next('new');
      await sleep(10);
      expect([await firstValueFrom(recent), clock.now()]).toEqual(['new', 5010]);
    }));

  test('is each scenario its own when several run, and real outside them', async () => {
    const endsAt = (ms) =>
      scenario(virtual, async ({ clock }) => {
        await lastValueFrom(interval(ms).pipe(take(3)));
        expect(clock.now()).toBe(3 * ms);
      });
    const running = Promise.all([endsAt(1000), endsAt(7000)]);
    let fired = false;
    const outside = timer(3_600_000).subscribe(() => (fired = true));
    await running;
    outside.unsubscribe();
    expect([fired, Object.hasOwn(asyncScheduler, 'schedule')]).toEqual([false, false]);
  });

  test('goes on in real time for a timer that outlives the scenario', async () => {
    let later = Promise.resolve(-1);
    await scenario(virtual, () => void (later = firstValueFrom(timer(1))));
    expect(await later).toBe(0);
  });

  test('is left alone on request, or where timers are fake', async () => {
    const script = async ({ sleep }) => {
      let fired = 0;
      const waiting = timer(100_000).subscribe(() => fired++);
      await sleep(200_000);
      waiting.unsubscribe();
      expect(fired).toBe(0);
    };
    await scenario({ app, rxjsTime: 'real', nic: { watchdogMs: 100_000 } }, script);
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => (vi.useRealTimers(), warning.mockRestore()));
    await scenario({ ...virtual, nic: { watchdogMs: 100_000 } }, script);
  });

  test("does not take in the app's own timers, and setTimeout is put back", async () => {
    const real = setTimeout;
    const timers = [];
    const setsTimers = () =>
      void timers.push(
        setTimeout(() => {}),
        promisify(setTimeout)(0, 'real'),
      );
    await scenario({ app: setsTimers, should: { receive: false } }, () => {});
    expect([typeof timers[0].unref, await timers[1], setTimeout]).toEqual([
      'function',
      'real',
      real,
    ]);
  });

  test('passes, however busy the code is', () =>
    scenario(virtual, async ({ sleep }) => {
      let [ticks, values] = [0, 0];
      const endless = { [Symbol.iterator]: () => ({ next: () => ({ value: values++ }) }) };
      const busy = [interval(0).subscribe(() => ticks++), fromIterable(endless).subscribe()];
      await sleep(1.5);
      for (const each of busy) each.unsubscribe();
      expect([ticks, values > 1000]).toEqual([1, true]);
    }));
});

describe('the same run each time', () => {
  const thrice = async (run) => {
    const outcomes = [await run(), await run(), await run()];
    expect(outcomes.slice(1)).toEqual([outcomes[0], outcomes[0]]);
    return outcomes[0];
  };
  const midway = { type: 'request-reset', afterPackets: 40 };

  test.each([
    ['a path', () => SAMPLE],
    ['a stream of a file', () => createReadStream(SAMPLE)],
  ])('from a capture, read by %s', async (_, source) => {
    const { left } = await thrice(() =>
      scenario({}, async ({ nic, model, clock }) => {
        model.fault(midway);
        await nic.sendAll(await openCapture(source()), { invalid: 'drop' });
        expect(clock.now()).toBe(0);
      }),
    );
    expect(left).toBeGreaterThan(40);
  });

  test('from a timed file wire', async () => {
    const { delivered } = await thrice(async () =>
      scenario({ model: { wire: await fileWire(SAMPLE, { timed: true }) } }, ({ model }) => {
        model.fault(midway);
        return model.wireEnded;
      }),
    );
    expect(delivered).toBeGreaterThan(40);
  });

  test('into a capture, whose times are virtual', async () => {
    const path = join(dirname(socketPath()), 'out.pcap.gz');
    await thrice(async () => {
      const { digest } = await scenario({}, async ({ nic, arrive, frames, sleep }) => {
        const slowly = mapAsync((packet) => sleep(1000).then(() => packet));
        const writing = lastValueFrom(nic.packets$.pipe(take(3), slowly, writeCapture(path)));
        await Promise.all([arrive(frames(3)), writing]);
      });
      return [digest, readFileSync(path)];
    });
    const seconds = [];
    for await (const frame of await openCapture(path)) seconds.push(frame.seconds);
    expect(seconds).toEqual([1, 2, 3]);
  });

  test('into files that rotate by time', () =>
    scenario({}, async ({ frames, sleep }) => {
      const path = join(dirname(socketPath()), 'out.pcap');
      const capture = await createCapture(path, { rotate: { seconds: 60 } });
      for (const frame of frames(3)) await capture.write(frame).then(() => sleep(70_000));
      await capture.close();
      expect(capture.paths).toHaveLength(3);
    }));

  test('for a host that asks DHCP in vain', async () => {
    const { left } = await thrice(() =>
      scenario({}, async ({ nic, clock }) => {
        await expect(openHost(nic)).rejects.toMatchObject({ code: 'no-lease' });
        expect(clock.now()).toBe(30_000);
      }),
    );
    expect(left).toBeGreaterThan(2);
  });

  test('for I/O of your own', () =>
    scenario({}, async ({ clock }) => {
      const { length } = await clock.waitFor(readFile(SAMPLE));
      await expect(clock.waitFor(readFile('no-such-file'))).rejects.toThrow('ENOENT');
      expect([length > 0, clock.now()]).toEqual([true, 0]);
    }));
});

describe('a hang names what it waited for', () => {
  test('a send, and the link', async () => {
    const message = await hangOf(async ({ nic, model, frames, sleep }) => {
      model.fault({ type: 'link-down' });
      await sleep();
      await nic.sendAll(frames(3));
    });
    expect(message).toMatch(/nic.sendAll \(.*time.test.ts.*\), which has taken 3 frames/);
    expect(message).toMatch(/the link of nic is down[^]*3 frames waiting/);
  });

  test('a packet, and who holds it back', async () => {
    const message = await hangOf(async ({ nic, arrive, frames }) => {
      nic.packets$.pipe(mapAsync(() => new Promise(() => {}), { name: 'lookUp' })).subscribe();
      await Promise.all([arrive(frames(400)), lastValueFrom(nic.packets$.pipe(take(400)))]);
    });
    expect(message).toMatch(/packets on nic.packets\$ \(.*time.test.ts.*\); 257 packets came/);
    expect(message).toMatch(/lookUp holds nic.rx\[0\] back, and has 256 values waiting/);
  });

  test('a sleep, or a promise that it knows nothing of', async () => {
    expect(await hangOf(({ sleep }) => sleep(9000))).toMatch(/until 9000 ms. If so, raise limitMs/);
    expect(await hangOf(() => new Promise(() => {}))).toMatch(/a promise of your own/);
  });

  test('an RxJS timer, on either time', async () => {
    const script = () => firstValueFrom(timer(9000));
    expect(await hangOf(script)).toMatch(/an RxJS timer.*give rxjsTime: 'virtual'/);
    expect(await hangOf(script, { rxjsTime: 'virtual' })).toMatch(/until 9000 ms/);
  });
});
