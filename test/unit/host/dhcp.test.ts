import fc from 'fast-check';
import { expect, test } from 'vitest';
import { record } from '../../support/rig.js';
import {
  arp,
  askingFor,
  dhcpAnswer,
  dhcpMessage,
  echo,
  fromServer,
  lan,
  patched,
  PEER,
  readQuestion,
  seconds,
  udp,
} from './lan.js';
import { ACK, ALL, asking, leased, NAK, OFFER } from './leasing.js';

test('takes a lease', async () => {
  const { host, discover, request } = await leased({ 6: [10, 0, 0, 53] });
  const nobody = { from: '0.0.0.0', to: ALL, client: '0.0.0.0' };
  expect([discover, request].map(readQuestion)).toEqual([
    { ...nobody, type: 'discover' },
    { ...nobody, type: 'request', requested: '10.0.0.2', server: '10.0.0.1' },
  ]);
  expect(host.config).toEqual({
    address: '10.0.0.2',
    prefixLength: 24,
    routes: [{ destination: '10.0.0.0/24' }, { destination: '0.0.0.0/0', gateway: '10.0.0.1' }],
    mtu: 1500,
    dns: ['10.0.0.53'],
  });
});

test('with a /32 and classless routes, even a neighbour is reached through the gateway', async () => {
  const { host, arrive } = await leased({
    1: [255, 255, 255, 255],
    3: [10, 0, 0, 99],
    26: [5, 180],
    121: [32, 10, 0, 0, 254, 0, 0, 0, 0, 0, 10, 0, 0, 254],
  });
  expect(host.config.routes).toEqual([
    { destination: '10.0.0.254/32' },
    { destination: '0.0.0.0/0', gateway: '10.0.0.254' },
  ]);
  const send = (length) =>
    host.udp().send({ data: new Uint8Array(length), address: '10.0.0.3', port: 9 });
  await expect(send(1433)).rejects.toThrow(/At MTU 1460/);
  void send(1432);
  expect(await arrive()).toEqual([askingFor([10, 0, 0, 254])]);
});

test('reads options that are split, and that overflow into the file field', async () => {
  const { arrive, discover, opening } = await asking();
  const [request] = await arrive(dhcpAnswer(discover, OFFER));
  const message = dhcpMessage(request, ACK, { 52: [1], 121: [12, 172] });
  message.set([121, 5, 16, ...PEER, 255], 108);
  await arrive(fromServer(message));
  expect((await opening).config.routes[1]).toEqual({
    destination: '172.16.0.0/12',
    gateway: '10.0.0.1',
  });
});

test('renews at T1 with its server, and the lease then runs afresh', async () => {
  const { within, arrive, states } = await leased({ 58: seconds(100) });
  expect(await within(99_999)).toEqual([]);
  const [renewal] = await within(1);
  expect(readQuestion(renewal)).toEqual({
    type: 'request',
    from: '10.0.0.2',
    to: '10.0.0.1',
    client: '10.0.0.2',
  });
  await arrive(dhcpAnswer(renewal, ACK));
  expect(await within(499_999)).toEqual([]);
  expect(await within(1)).toHaveLength(1);
  await within(450_000);
  expect(states).toEqual(['bound', 'renewing', 'bound', 'renewing', 'rebinding']);
});

test('rebinds at T2 with anyone, and gives the address up at expiry', async () => {
  const { host, within, arrive, states } = await leased();
  const configs = record(host.config$).values;
  await within(874_999);
  expect((await within(1)).map(readQuestion)).toMatchObject([{ to: ALL, client: '10.0.0.2' }]);
  await within(124_999);
  expect(configs).toHaveLength(1);
  const [discover] = await within(1);
  expect(readQuestion(discover)).toMatchObject({ type: 'discover', from: '0.0.0.0' });
  expect(await arrive(arp(), echo(udp, 8))).toEqual([]);
  const datagram = { data: new Uint8Array(1), address: '10.0.0.1', port: 9 };
  await expect(host.udp().send(datagram)).rejects.toThrow(/lost its address/);
  await arrive(dhcpAnswer(discover, OFFER), dhcpAnswer(discover, ACK));
  expect(configs.map((config) => config?.address)).toEqual(['10.0.0.2', undefined, '10.0.0.2']);
  expect(states).toEqual(['bound', 'renewing', 'rebinding', 'selecting', 'requesting', 'bound']);
});

test('a NAK takes the address away at once, and the client starts over after a pause', async () => {
  const { host, within, arrive } = await leased();
  const [renewal] = await within(500_000);
  expect(await arrive(dhcpAnswer(renewal, NAK))).toEqual([]);
  expect(host.config).toBeUndefined();
  expect((await within(2500)).map(readQuestion)).toMatchObject([{ type: 'discover' }]);
});

test('an endless lease does not overflow a timer', async () => {
  const { clock, arrive, discover, opening } = await asking();
  const delays = [];
  const setTimeout = clock.setTimeout.bind(clock);
  clock.setTimeout = (task, ms) => (delays.push(ms), setTimeout(task, ms));
  await arrive(
    dhcpAnswer(discover, OFFER),
    dhcpAnswer(discover, ACK, { 51: [255, 255, 255, 255] }),
  );
  await opening;
  expect(Math.max(...delays)).toBe(24 * 86_400_000);
});

test('ignores other transactions and other servers, and leaves a server that goes quiet', async () => {
  const { arrive, discover, within } = await asking({ dhcpTimeoutMs: Infinity });
  expect(
    await arrive(
      dhcpAnswer(
        discover.map((byte) => ~byte),
        OFFER,
      ),
    ),
  ).toEqual([]);
  await arrive(dhcpAnswer(discover, OFFER), dhcpAnswer(discover, ACK, { 54: [10, 0, 0, 9] }));
  const types = (await within(41_000)).map((frame) => readQuestion(frame).type);
  expect(types.slice(0, 4)).toEqual(['request', 'request', 'request', 'discover']);
});

test('backs off, gives up with a clear error, and leaves no timer', async () => {
  const { clock, nic, opening, taken } = await asking({ dhcpTimeoutMs: 20_000 });
  await expect(clock.until(opening)).rejects.toMatchObject({ code: 'no-lease' });
  // After about 2, 6 and 14 s.
  expect(taken()).toHaveLength(3);
  await clock.until(nic.close());
  expect(clock.pending).toBe(0);
});

test('opening ends when it is aborted, or when the NIC closes', async () => {
  const { open, clock, nic } = await lan();
  await expect(open({ signal: AbortSignal.abort() })).rejects.toMatchObject({ code: 'aborted' });
  const opening = open({}).catch((error) => error);
  await clock.until(nic.close());
  expect(await opening).toMatchObject({ code: 'closed' });
});

const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 });
function mangle(original, changes, from, cut) {
  const bytes = Buffer.from(original);
  for (const [at, value] of changes) bytes[from + (at % (bytes.length - from))] = value;
  return bytes.subarray(0, Math.max(from, bytes.length - cut));
}

test('no bytes stop the host or its DHCP client', async () => {
  const cut = fc.oneof(fc.constant(0), fc.nat(40));
  const noise = fc.array(fc.tuple(edits, cut, fc.uint8Array({ maxLength: 80 })), {
    minLength: 20,
    maxLength: 20,
  });
  const { arrive, host, within } = await leased({ 51: seconds(4) });
  const routes = { 121: [24, 10, 9, 9, ...PEER], 52: [3], 26: [5, 180], 51: seconds(4) };
  let [question] = await within(2000);
  /** Answers whatever the client asks next, through `change`. */
  const serve = async (change) => {
    question = (await within(2000)).findLast((frame) => frame[37] === 67) ?? question;
    return [OFFER, ACK]
      .flatMap((type) => change(dhcpMessage(question, type, routes)))
      .map(fromServer);
  };
  await fc.assert(
    fc.asyncProperty(noise, async (cases) => {
      const answers = await serve((message) =>
        cases.map(([changes, n]) => mangle(message, changes, 240, n)),
      );
      const others = cases.flatMap(([changes, n, bytes]) => [
        Buffer.concat([udp().subarray(0, 14), bytes]),
        fromServer(bytes),
        mangle(arp(), changes, 6, n),
        ...[udp(), echo(udp, 8)].map((frame) => {
          const mangled = mangle(frame, changes, 14, n);
          return mangled.length < 34 ? mangled : patched(mangled, 0, []);
        }),
      ]);
      await arrive(...answers, ...others);
    }),
    { seed: 5, numRuns: 40 },
  );
  // An exception in the host would be reported as unhandled, and fail the run.
  expect(host.stats().dropped.malformed).toBeGreaterThan(100);
  for (let tries = 0; tries < 100 && !host.config; tries++)
    await arrive(...(await serve((message) => [message])));
  expect((await arrive(arp()))[0][21]).toBe(2);
});
