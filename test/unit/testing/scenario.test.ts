import { mapAsync } from 'gvnic';
import { chaos, scenario, sweep } from 'gvnic/testing';
import { describe, expect, test } from 'vitest';
import { checkDrops, checkPackets, checkSends } from '../../../src/devtools/testing/checks.js';
import { runCli } from '../../support/cli.js';

const small = { model: { ringSize: 64 } };

test("a scenario runs the application's own pipeline through a reset, on virtual time", async () => {
  const seen = [];
  const report = await scenario(small, async ({ nic, model, frames, sleep, clock }) => {
    nic.packets$
      .pipe(mapAsync(() => sleep(10), { concurrency: 4 }))
      .subscribe(() => seen.push(clock.now()));
    model.fault({ type: 'request-reset', afterPackets: 100 });
    await nic.sendAll(frames(500));
    await sleep(60_000);
  });
  expect(report.events.filter(({ type }) => type === 'reset')).toMatchObject([
    { cause: 'device-requested' },
  ]);
  expect([seen.length, report.delivered, report.failure]).toEqual([
    report.left,
    report.left,
    undefined,
  ]);
  expect(seen.at(-1)).toBeGreaterThan(1000);
});

test("a script's own failure comes out as it is, and one that hangs is stopped", async () => {
  await expect(scenario(small, () => JSON.parse('{'))).rejects.toThrow(SyntaxError);
  await expect(scenario({ ...small, limitMs: 5000 }, () => new Promise(() => {}))).rejects.toThrow(
    /5000 ms of virtual time/,
  );
});

test.each([-1, NaN, '5s'])('a limitMs of %s is refused', async (limitMs) => {
  await expect(scenario({ ...small, limitMs }, () => {})).rejects.toThrow(/limitMs must be/);
});

test('a NIC that fails in good order breaks no promise, and the report says why', async () => {
  const { failure } = await scenario(small, async ({ nic, model, frames }) => {
    model.fault({ type: 'remove' });
    await nic.send(frames(1)[0]);
  });
  expect(failure.code).toBe('device-removed');
});

test('a broken promise rejects, and says which', async () => {
  const run = scenario(small, async ({ nic, model, frames, sleep }) => {
    // Standing in for a driver that tears packets: a subscriber that edits the bytes of the next.
    nic.packets$.subscribe(({ data }) =>
      new Uint8Array(data.buffer).fill(0, data.byteOffset + 64, data.byteOffset + 70),
    );
    for (const frame of frames(2)) model.inject(frame);
    await sleep();
  });
  await expect(run).rejects.toMatchObject({
    code: 'broken-promise',
    problems: ['packet 1 is torn, or never arrived'],
  });
});

describe('the checks', () => {
  const entries = (hashes, status) =>
    hashes.split('').map((hash) => ({ hash, queue: 0, result: { status } }));

  test.each([
    ['ab', 'sent', 'ab', []],
    ['aab', 'unconfirmed', 'ab', []],
    ['ab', 'sent', 'ba', [/out of order/]],
    ['ab', 'unconfirmed', 'aab', [/sent twice/, /cancelled|twice/]],
    ['ab', 'sent', 'ax', [/torn/, /never left/]],
    ['a', 'cancelled', 'a', [/cancelled, and yet it left/]],
  ])('of sends %s, %s, that leave as %s', (given, status, left, problems) => {
    const found = [
      ...checkSends({ submitted: entries(given, status), left: left.split(''), calls: [] }, 0),
    ];
    expect(found.slice(0, 1)).toEqual(
      problems.slice(0, 1).map((problem) => expect.stringMatching(problem)),
    );
  });

  test('of calls that never settle, or lose count', () => {
    const summary = { sent: 0, unconfirmed: 1, cancelled: 0, dropped: 0 };
    const calls = [
      { name: 'send', settled: false },
      { name: 'sendAll', settled: true, taken: 2, summary },
    ];
    expect([...checkSends({ submitted: [], left: [], calls }, 0)]).toEqual([
      'a call of send never settled',
      'sendAll took 2 frames, and accounted for 1',
    ]);
  });

  test.each([
    ['ba', /out of order/],
    ['aa', /delivered twice/],
  ])('of arrivals ab delivered as %s', (delivered, problem) => {
    expect([...checkPackets({ arrived: entries('ab'), delivered: entries(delivered) })]).toEqual([
      expect.stringMatching(problem),
    ]);
  });

  test('of drops that are not counted, or have no cause', () => {
    const rx = { filtered: 0, dropped: { error: 0, malformed: 1, closed: 0, unsubscribed: 0 } };
    expect([...checkDrops({ arrived: entries('ab'), delivered: [] }, rx, false)]).toEqual([
      '2 packets went missing, and 1 were counted as dropped',
      '1 good packets were dropped as bad',
    ]);
  });
});

describe('a sweep', () => {
  test('interrupts every step once for each interruption', async () => {
    let opened = 0;
    const { steps, runs } = await sweep(
      { model: { ringSize: 64, format: 'dqo-rda' } },
      async ({ nic, frames }) => {
        opened++;
        await nic.sendAll(frames(5));
      },
    );
    expect(runs).toBe(2 * steps);
    // A close during the first bring-up leaves the script nothing to run on.
    expect(opened).toBeGreaterThan(steps + 1);
    expect(opened).toBeLessThan(runs);
  });

  test('names the step at which a script stops holding', async () => {
    const naive = async ({ nic, frames }) =>
      expect(await nic.send(frames(1)[0])).toEqual({ status: 'sent' });
    const { message } = await sweep({ ...small, interruptions: ['reset'] }, naive).catch(
      (error) => error,
    );
    const step = Number(/with a reset at step (\d+) of/.exec(message)[1]);
    await expect(sweep({ ...small, interruptions: ['reset'], step }, naive)).rejects.toThrow(
      message,
    );
    expect(
      await sweep({ ...small, interruptions: ['reset'], step: step - 1 }, naive),
    ).toMatchObject({ runs: 1 });
  });

  test('refuses a step that the scenario never reaches, which would test nothing', async () => {
    const { steps } = await sweep({ ...small, interruptions: [] }, () => {});
    expect(await sweep({ ...small, step: steps }, () => {})).toEqual({ steps, runs: 2 });
    for (const step of [steps + 1, NaN]) {
      await expect(sweep({ ...small, step }, () => {})).rejects.toMatchObject({
        code: 'invalid-option',
        message: expect.stringContaining(`from 1 to ${steps}, not ${step}`),
      });
    }
  });
});

describe('chaos', () => {
  test('the same seed gives the same trace', async () => {
    const [first, second, other] = [await chaos(7), await chaos(7), await chaos(8)];
    expect(second.report.events).toEqual(first.report.events);
    expect([
      second.report.digest === first.report.digest,
      other.report.digest === first.report.digest,
    ]).toEqual([true, false]);
  });

  test('a fault that the last doorbell triggers is lifted too', async () => {
    const { ok } = await chaos(700_107_267, { only: [2, 4, 5, 6, 7] });
    expect(ok).toBe(true);
  });

  test.each([
    [['--only', '1'], /goes with one --seed/],
    [['--seed', '1', '--only', '99'], /only must be a whole number from 0 to/],
    [['--seed', 'x'], /whole number/],
    [['--seed', '4294967295', '--runs', '2'], /Seeds end at/],
    [['--app', 'no-such.js'], /there is no such file/],
    [['--app', 'scripts/skip-reporter.js'], /exports no app/],
  ])('%j is wrong usage', async (flags, message) => {
    expect(await runCli(['chaos', ...flags])).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(message),
    });
  });
});

test('a command that resets the device every time is given up on', () =>
  scenario(small, async ({ nic, model }) => {
    const sabotage = () => {
      model.fault({ type: 'admin-delay', command: 'reportLinkSpeed' });
      model.fault({ type: 'silent-reset', onCommand: 'reportLinkSpeed' });
    };
    nic.state$.subscribe((state) => state === 'running' && sabotage());
    await expect(nic.linkSpeed()).rejects.toMatchObject({ code: 'device-reset' });
  }));
