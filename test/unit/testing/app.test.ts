import { burstsOf, iterate, mapAsync } from 'gvnic';
import { openHost } from 'gvnic/host';
import { fileWire } from 'gvnic/model';
import { buildTcp, buildUdp, decode, headersOf } from 'gvnic/packet';
import { AppError, chaos, scenario, sweep } from 'gvnic/testing';
import {
  bufferTime,
  concatMap,
  delay,
  EMPTY,
  filter,
  interval,
  map,
  switchMap,
  take,
  timeout,
  timer,
} from 'rxjs';
import { describe, expect, test } from 'vitest';
import { planted, serialOf } from './planted-apps.js';

const throughReset =
  (faults = [{ type: 'request-reset', afterPackets: 100 }]) =>
  async ({ model, arrive, frames, sleep }) => {
    for (const fault of faults) model.fault(fault);
    await arrive(frames(200, { flows: 4 }));
    await sleep();
    await arrive(frames(100, { flows: 4 }));
  };
const failureOf = (run) =>
  run.then(
    () => expect.unreachable('it passed'),
    (error) => error,
  );
const forwarder = ({ nic }) => nic.sendAll(nic.packets$);
const isEven = (frame) => serialOf({ data: frame }) % 2 === 0;

test.each(Object.entries(planted))('an app is caught that %s', async (_, bug) => {
  const { says, faults, ...options } = bug;
  const error = await failureOf(scenario(options, throughReset(faults)));
  expect(error.message).toMatch(says);
  expect([error instanceof AppError, error.code]).toEqual([true, 'app-failed']);
});

const sound = {
  forwards: { app: forwarder, should: { forward: true } },
  'forwards some to another NIC, late': {
    output: true,
    nic: { queues: 2 },
    app: ({ nic, output }) =>
      output.sendAll(
        nic.packets$.pipe(
          filter(({ data }) => isEven(data)),
          delay(2000),
        ),
      ),
    should: { forward: isEven },
  },
  'forwards bursts, and retains them while it has no credit': {
    app({ nic }) {
      const waiting = [];
      const send = () =>
        nic.tx[0].sendBurst((burst) => {
          for (let head = waiting[0]; head; head = waiting[0]) {
            for (; head.next < head.burst.count; head.next++)
              if (!burst.forward(head.burst, head.next)) return;
            waiting.shift().release();
          }
        });
      const next = (burst) => (waiting.push({ burst, release: burst.retain(), next: 0 }), send());
      const subscription = burstsOf(nic).subscribe({ next, error() {} });
      subscription.add(nic.tx[0].credit$.subscribe({ next: send, error() {} }));
      subscription.add(() => waiting.forEach(({ release }) => release()));
      return subscription;
    },
    should: { forward: true },
  },
  'forwards whole bursts': {
    app: ({ nic }) =>
      burstsOf(nic).subscribe({
        next: (received) => nic.tx[0].sendBurst((burst) => burst.forwardAll(received)),
        error() {},
      }),
    should: { forward: true },
  },
  'answers with an edited packet': {
    app: ({ nic }) => nic.sendAll(nic.packets$.pipe(map(({ data }) => data.fill(0x0a, 0, 6)))),
    should: { answer: (frame) => frame.fill(0x0a, 0, 6) },
  },
  'emits windows of decoded packets': {
    app: ({ nic }) => nic.packets$.pipe(decode(), bufferTime(5000)),
    should: { handle: true },
  },
  'loops slowly over the NIC': {
    async app({ nic, sleep, handled }) {
      for await (const packet of nic) await sleep(200).then(() => handled(packet));
    },
    should: { handle: true },
  },
  'subscribes while the NIC runs': {
    app: ({ nic }) =>
      nic.state$.pipe(switchMap((state) => (state === 'running' ? nic.packets$ : EMPTY))),
    should: { handle: true },
  },
  'starts late, and stops on its signal': {
    async app({ nic, sleep, signal }) {
      await sleep(500);
      await nic.sendAll(nic.packets$, { signal });
    },
    should: { forward: true },
  },
  'emits bursts': { app: ({ nic }) => burstsOf(nic), should: { handle: true } },
  'subscribes a while after it has returned': {
    app: ({ nic }) => timer(100).pipe(switchMap(() => nic.packets$)),
    should: { handle: true },
  },
  'sheds load, and says so': {
    app: ({ nic, sleep }) =>
      nic.packets$.pipe(
        mapAsync(() => sleep(1), { hold: false, limit: 8, overflow: 'drop-oldest' }),
      ),
    should: { drop: true },
  },
  'is done after ten packets, and says so': {
    app: ({ nic }) => nic.packets$.pipe(take(10)),
    should: { receive: false },
  },
};

describe.each(Object.entries(sound))('an app that %s', (_, options) => {
  test('passes through a reset', async () => {
    const { arrived, events } = await scenario(options, throughReset());
    expect([arrived, events.filter(({ type }) => type === 'reset').length]).toEqual([300, 1]);
  });

  test('passes chaos', async () => {
    for (let seed = 0; seed < 2; seed++)
      expect(await chaos(seed, options)).not.toHaveProperty('failure');
  });
});

test.each([
  [
    /still making progress 5000 ms after the script ended. .* raise limitMs/,
    { limitMs: 5000 },
    concatMap((packet) => timer(1000).pipe(map(() => packet))),
  ],
  [/a timer of 45000 ms.* raise should.withinMs/, {}, delay(45_000)],
  [
    /called setTimeout \(.*app.test.ts.*\), which virtual time does not wait for/,
    {},
    concatMap(() => new Promise((resolve) => setTimeout(resolve, 60_000).unref())),
  ],
])('an app that may only need longer is told so: %s', async (hint, more, slowly) => {
  const app = ({ nic, signal }) => nic.sendAll(nic.packets$.pipe(slowly), { signal });
  const options = { ...more, app, should: { forward: true } };
  const { problems } = await failureOf(scenario(options, (on) => on.arrive(on.frames(10))));
  expect([problems[0], problems.at(-1)]).toEqual([
    expect.stringMatching(/never sent/),
    expect.stringMatching(hint),
  ]);
});

test('an app and a script that poll with sleep() let time pass', async () => {
  const app = async ({ nic, sleep, signal }) => {
    const waiting = [];
    const subscription = nic.packets$.subscribe((packet) => waiting.push(packet));
    while (!signal.aborted) await (waiting.length > 0 ? nic.send(waiting.shift()) : sleep());
    subscription.unsubscribe();
  };
  const { left } = await scenario({ app, should: { forward: true } }, async (stage) => {
    await stage.arrive(stage.frames(10));
    while (stage.clock.now() < 50) await stage.sleep();
  });
  expect(left).toBe(10);
});

test('a file wire waits for an app that starts late', async () => {
  const model = { wire: await fileWire('examples/sample.pcap.gz') };
  const options = { ...sound['starts late, and stops on its signal'], model };
  const { arrived, left } = await scenario(options, (stage) => stage.model.wireEnded);
  expect([arrived > 40, left]).toEqual([true, arrived]);
});

test("the script's own subscription does not stand in for the app's", async () => {
  const run = scenario({ app: planted['ends at a reset'].app }, (stage) => {
    stage.nic.packets$.subscribe();
    return throughReset()(stage);
  });
  expect((await failureOf(run)).problems).toEqual([
    expect.stringMatching(/not alive after reset 1/),
    expect.stringMatching(/^\d+ packets of nic never reached it$/),
  ]);
});

test('an error that the app threw is the cause, and comes before what the script made of it', async () => {
  const thrown = new RangeError('mine');
  const app = ({ nic }) =>
    nic.packets$.pipe(
      map(() => {
        throw thrown;
      }),
    );
  const error = await failureOf(
    scenario({ app }, async (stage) => {
      await throughReset([])(stage);
      throw new Error('a count was wrong');
    }),
  );
  expect(error.cause).toBe(thrown);
  expect([error.problems[0], error.problems.at(-1)]).toEqual([
    expect.stringMatching(/^it failed with RangeError: mine/),
    expect.stringMatching(/the script failed with Error: a count was wrong/),
  ]);
});

test("the script's timers, bursts and errors are not held against the app", async () => {
  const script = async ({ nic, model, frames, sleep }) => {
    burstsOf(nic).subscribe((burst) => burst.retain());
    interval(100).subscribe(() => model.inject(frames(1)[0]));
    await sleep(1050);
  };
  expect((await scenario(sound.forwards, script)).left).toBe(10);
  const careless = (stage) => (void Promise.reject(new RangeError('mine')), script(stage));
  await expect(scenario(sound.forwards, careless)).rejects.toThrow(RangeError);
});

test('nor is the silence after the script, or chatter on an output', async () => {
  const app = ({ nic, output }) => output.sendAll(nic.packets$.pipe(timeout(5000)));
  const options = { app, output: true, should: { forward: true } };
  const { output } = await scenario(options, async ({ arrive, output, frames }) => {
    await Promise.all([arrive(frames(10)), output.arrive(frames(1))]);
  });
  expect([output.left, output.arrived]).toEqual([10, 1]);
});

test('a packet that RSC merged is expected as its segments', async () => {
  const [from, to] = [1, 2].map((n) => ({ mac: '02:00:00:00:00:01', ip: `10.0.0.${n}`, port: n }));
  const segments = [0, 1, 2].map((n) =>
    buildTcp({ from, to, sequence: 500 * n, payload: new Uint8Array(500) }),
  );
  const options = { app: forwarder, nic: { rsc: true }, should: { forward: (frame) => frame } };
  const report = await scenario(options, ({ arrive }) => arrive(segments));
  expect([report.delivered, report.left]).toEqual([1, 3]);
});

test('a NIC that fails is an error that the app must handle, or pass on', async () => {
  const script = async ({ model, sleep }) => (model.fault({ type: 'remove' }), sleep(2000));
  const careless = ({ nic }) => nic.packets$.subscribe();
  await expect(scenario({ app: careless }, script)).rejects.toThrow(
    /nic failed, and nothing handled/,
  );
  const { failure } = await scenario({ app: forwarder }, script);
  expect(failure.code).toBe('device-removed');
});

test('errors stay with their own scenario, when several run at once', async () => {
  const { app } = planted['uses a burst after its callback'];
  const runs = [forwarder, app, forwarder].map((each) =>
    scenario({ app: each, model: { wire: 'none' } }, throughReset()),
  );
  const outcomes = await Promise.allSettled(runs);
  expect(outcomes.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
});

describe('a client and a server, on two NICs', () => {
  const echo = async ({ nic }) => {
    const socket = (await openHost(nic, { address: '192.0.2.1/24' })).udp(7);
    await socket.sendAll(socket.datagrams$, { undeliverable: 'drop' });
  };
  const options = { peer: true, app: echo, should: { answer: true, by: 'payload' } };
  const client = async ({ peer, sleep }) => {
    const socket = (await openHost(peer.nic, { address: '192.0.2.2/24' })).udp();
    const replies = [];
    socket.datagrams$.subscribe({ next: ({ data }) => replies.push(data[0]), error() {} });
    const datagrams = [1, 2, 3].map((n) => ({
      data: Uint8Array.of(n),
      address: '192.0.2.1',
      port: 7,
    }));
    await socket.sendAll(datagrams, { undeliverable: 'drop' });
    await sleep(10);
    return replies;
  };

  test('talk, and do so the same way each time', async () => {
    let replies;
    const run = (seed) =>
      scenario({ ...options, seed }, async (stage) => (replies = await client(stage)));
    const [first, second, other] = [await run(1), await run(1), await run(2)];
    // Each host announces itself, and then one asks for the other by ARP.
    expect([replies, first.peer.left, first.peer.delivered]).toEqual([[1, 2, 3], 2 + 3, 2 + 3]);
    expect([second.digest === first.digest, other.digest === first.digest]).toEqual([true, false]);
  });

  test('show up a server that answers the wrong port', async () => {
    const app = async ({ nic }) => {
      const socket = (await openHost(nic, { address: '192.0.2.1/24' })).udp(7);
      for await (const datagram of socket) await socket.send({ ...datagram, port: 7 });
    };
    await expect(scenario({ ...options, app }, client)).rejects.toThrow(
      /sent 3 packets to another address or port than the one that asked/,
    );
  });

  test('need not echo DHCP', async () => {
    const from = { mac: '02:00:00:00:00:01', ip: '192.0.2.9', port: 67 };
    const to = { mac: 'ff:ff:ff:ff:ff:ff', ip: '255.255.255.255', port: 68 };
    const report = await scenario(options, async (stage) => {
      await stage.arrive([buildUdp({ from, to, payload: 'an offer' })]);
      await client(stage);
    });
    expect(report.delivered).toBe(report.peer.left + 1);
  });

  test("are swept at both NICs' steps", async () => {
    const { steps } = await scenario(options, client);
    const resets = [];
    const script = async (stage) => {
      await client(stage);
      resets.push([stage.nic, stage.peer.nic].map((nic) => nic.stats().resets));
    };
    const alone = await scenario({}, () => {});
    for (const step of [steps - 1, steps - 25, alone.steps - 5])
      await sweep({ ...options, interruptions: ['close', 'reset'], step }, script);
    expect(resets).toContainEqual([0, 1]);
    expect(resets).toContainEqual([1, 0]);
  });

  test('go through chaos', async () => {
    for (let seed = 0; seed < 3; seed++)
      expect(await chaos(seed, options, client)).not.toHaveProperty('failure');
  });

  test('in which a client is not waited for once its server is gone', async () => {
    const stranded = ({ model }) => (model.fault({ type: 'remove' }), new Promise(() => {}));
    expect((await chaos(0, options, stranded)).report.failure.code).toBe('device-removed');
  });
});

test('a sweep names the step at which the app breaks', async () => {
  const { app } = planted['ends at a reset'];
  const script = ({ arrive, frames }) => arrive(frames(3));
  const options = { app, model: { ringSize: 64 }, interruptions: ['reset'] };
  await expect(sweep(options, script)).rejects.toMatchObject({
    code: 'app-failed',
    message: expect.stringMatching(
      /^The app is at fault, with a reset at step \d+ of \d+:\n.*not alive/,
    ),
  });
});

test('chaos shrinks a failure of the app to the action that it needs, and traces it', async () => {
  const { app } = planted['ends at a reset'];
  const { failure, trace } = await chaos(1, { app, trace: true });
  expect([failure.actions.length, failure.message]).toEqual([
    1,
    expect.stringMatching(/not alive/),
  ]);
  expect(trace.at(-2)).toMatchObject({ type: 'note', text: failure.message });
});

test("chaos sends the app's own kind of traffic", async () => {
  const ports = new Set();
  const end = (port) => ({ mac: '02:00:00:00:00:01', ip: '10.0.0.1', port });
  const traffic = (serial) => buildUdp({ from: end(1), to: end(53), payload: `${serial}` });
  const app = async ({ nic }) => {
    for await (const packet of iterate(nic.packets$))
      ports.add(headersOf(packet).udp.destinationPort);
  };
  expect([(await chaos(3, { app, traffic })).ok, [...ports]]).toEqual([true, [53]]);
});

test.each([
  [{ app: 'app.js' }, /app must be a function/],
  [{ should: {} }, /Give the option app too/],
  [{ app: forwarder, should: { forwards: true } }, /no option 'forwards'/],
  [{ app: forwarder, should: { forward: 'udp' } }, /true, false or a function/],
  [{ app: forwarder, should: { forward: () => 'yes' } }, /must return a boolean, a frame/],
  [
    { app: forwarder, should: { forward: (frame) => frame.udp.port } },
    /should.forward threw TypeError/,
  ],
  [
    { app: ({ nic }) => nic.packets$.pipe(map(() => 1)), should: { handle: true } },
    /needs packets/,
  ],
  [{ app: ({ output }) => output }, /There is no output. Give the option output: true/],
  [{ app: forwarder, should: { forward: true, by: () => undefined } }, /by found no key/],
  [{ app: forwarder, should: { forward: true, by: headersOf } }, /must return a string/],
  [{ peer: true, model: { wire: 'none' } }, /a cable joins the two/],
])('a wrong option is refused by name: %#', async (options, message) => {
  await expect(scenario(options, throughReset([]))).rejects.toThrow(message);
});

test('a script that sends the app nothing does not pass', async () => {
  const run = scenario(sound.forwards, ({ nic, frames }) => nic.sendAll(frames(10)));
  await expect(run).rejects.toThrow(/No frame reached the app/);
});

test('chaos refuses traffic that asks nothing of the app, though a script may send such', async () => {
  const isDns = (frame) => headersOf(frame).udp?.destinationPort === 53;
  const options = { app: ({ nic }) => nic.packets$, should: { forward: isDns } };
  await expect(chaos(1, options)).rejects.toThrow(/wanted none of the frames.*Give it traffic/);
  await expect(chaos(1, options, () => {})).rejects.toThrow(/No frame reached the app/);
  expect(await scenario(options, throughReset())).toMatchObject({ delivered: 300, left: 0 });
});

test('a forwarder on a loopback is stopped', async () => {
  const run = scenario({ app: forwarder }, ({ arrive, frames }) => arrive(frames(500)));
  await expect(run).rejects.toMatchObject({
    code: 'hung',
    message: expect.stringMatching(/go round/),
  });
});

test('an app that never subscribes is told so', async () => {
  const run = scenario({ app: () => new Promise(() => {}), limitMs: 2000 }, () => {});
  await expect(run).rejects.toThrow(/never subscribed[^]*promise did not settle/);
});
