// What the kit accepts of two-way and rewriting apps, and what it says when it does not.
import { nicActor } from 'gvnic/machines';
import { buildEcho, buildTcp, buildUdp, rewrite } from 'gvnic/packet';
import { scenario } from 'gvnic/testing';
import { map } from 'rxjs';
import { expect, test } from 'vitest';
import { createActor, createMachine } from 'xstate';
import { range } from '../../support/frames.js';

const from = { mac: '02:00:00:00:00:01', ip: '192.0.2.1', port: 4000 };
const to = { mac: '42:01:0a:00:00:02', ip: '192.0.2.2', port: 80 };
const UDP = buildUdp({ from, to, payload: 'hello' });

function verdictOn(edit, should, frames = [UDP]) {
  const app = ({ nic }) => nic.sendAll(nic.packets$.pipe(map(({ data }) => edit(data) ?? data)));
  return scenario({ app, should: { forward: true, ...should } }, ({ arrive }) =>
    arrive(frames),
  ).then(
    () => 'passed',
    ({ message }) => message.replaceAll(/\s+/g, ' '),
  );
}
const flip = (at) => (data) => void (data[at] ^= 1);

test.each([
  [
    'a field',
    (data) => void rewrite(data, { ttl: 63 }),
    {},
    /ip\.ttl is 63, not 64; .*byte 22 is 0x3f, not 0x40/,
  ],
  ['the length', (data) => Uint8Array.of(...data, ...range(30)), {}, /the length is \d+, not \d+/],
  [
    'the payload',
    () => buildUdp({ from: to, to: from, payload: 'hallo' }),
    { by: 'payload' },
    /frame, byte 43 is 0x61, not 0x65\./,
  ],
  ['the key', flip(0), { by: (frame) => frame[0] }, /Its key is 67, and .* is 66/],
])('a frame that differs in %s is described with both values', async (_, edit, should, message) => {
  expect(await verdictOn(edit, should)).toMatch(message);
});

test.each([
  ['IPv4', UDP, 24],
  ['UDP', UDP, 40],
  ['TCP', buildTcp({ from, to, payload: 'hello' }), 50],
  ['ICMP', buildEcho({ from, to }), 36],
])('a wrong %s checksum fails under any rule, unless it came that way', async (name, frame, at) => {
  const corrupt = frame.with(at, frame[at] ^ 1);
  for (const should of [{ by: () => 0 }, { forward: () => corrupt }])
    expect(await verdictOn(flip(at), should, [frame])).toContain(`wrong ${name} checksum`);
  expect(await verdictOn(() => {}, {}, [corrupt])).toBe('passed');
});

test("a two-way forwarder's frames do not come back to it", async () => {
  const app = ({ nic, output }) =>
    Promise.all([output.sendAll(nic.packets$), nic.sendAll(output.packets$)]);
  const report = await scenario(
    { output: true, app, should: { forward: true } },
    ({ output, frames }) => output.arrive(frames(10)),
  );
  expect([report.arrived, report.left, report.output.arrived, report.output.left]).toEqual([
    0, 10, 10, 0,
  ]);
});

test('the driver is not blamed when RSC merges two interleaved flows', async () => {
  const payload = new Uint8Array(1000);
  const segment = (port, at) =>
    buildTcp({ from: { ...from, port }, to, sequence: 1000 * at, payload });
  const lengths = [];
  await scenario({ nic: { rsc: true } }, async ({ nic, arrive, sleep }) => {
    nic.packets$.subscribe(({ data }) => lengths.push(data.length));
    await arrive(range(3).flatMap((at) => [segment(1, at), segment(2, at)]));
    await sleep(100);
  });
  expect(lengths).toEqual([3054, 3054]);
});

test("a machine around nicActor runs on a scenario's NIC, through a reset", async () => {
  const states = [];
  const app = ({ nic }) => {
    const machine = createMachine({
      invoke: { src: nicActor, input: { device: nic } },
      on: {
        'nic.opened': {
          actions: ({ event }) => void event.nic.sendAll(event.nic.packets$),
        },
        'nic.state': { actions: ({ event }) => states.push(event.state) },
      },
    });
    const actor = createActor(machine).start();
    return () => actor.stop();
  };
  const { left } = await scenario(
    { app, should: { forward: true } },
    async ({ nic, arrive, frames }) => {
      await nic.reset();
      await arrive(frames(3));
    },
  );
  expect([left, states]).toEqual([3, expect.arrayContaining(['resetting', 'running'])]);
});

test('nicActor opens a wire by its text, and closes it when its state is left', async () => {
  let actor;
  const nic = await new Promise((resolve) => {
    const invoke = {
      src: nicActor,
      input: { device: 'loopback', options: { model: { mtu: 1400 } } },
    };
    actor = createActor(
      createMachine({
        invoke,
        on: { 'nic.opened': { actions: ({ event }) => resolve(event.nic) } },
      }),
    ).start();
  });
  expect([nic.info.mtu, await nic.send(UDP)]).toEqual([1400, { status: 'sent' }]);
  actor.stop();
  await expect.poll(() => nic.state).toBe('closed');
});
