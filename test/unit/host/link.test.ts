// The link goes down, and comes back on the same network or on another.
import { expect, test } from 'vitest';
import { record } from '../../support/rig.js';
import {
  arp,
  askingFor,
  dhcpAnswer,
  dhcpMessage,
  HOST,
  lan,
  PEER,
  readQuestion,
  staticHost,
  udp,
} from './lan.js';
import { ACK, ALL, asking, leased, NAK, OFFER } from './leasing.js';

const toPeer = { data: new Uint8Array(1), address: '10.0.0.1', port: 9 };
const typesOf = (frames) => frames.map((frame) => readQuestion(frame).type);

/** The frames that leave when the link is back. */
async function replug({ model, clock, arrive }, downMs = 1000) {
  model.fault({ type: 'link-down' });
  await clock.advance(downMs);
  model.fault({ type: 'link-up' });
  return arrive();
}

/** From another network's server, which writes to the address that it gives. */
function foreignAnswer(question, type) {
  const [source, destination] = [
    [10, 7, 0, 1],
    [10, 7, 0, 2],
  ];
  const payload = dhcpMessage(question, type, { 54: source, 3: source });
  payload.set(destination, 16);
  return udp({ source, destination, sourcePort: 67, destinationPort: 68, payload });
}

test('a static host announces itself again, and asks anew for its neighbours', async () => {
  const parts = await staticHost();
  await parts.arrive(arp());
  expect(await replug(parts)).toEqual([askingFor(HOST)]);
  void parts.host.udp().send(toPeer);
  expect(await parts.arrive()).toEqual([askingFor(PEER)]);
});

test('ARP requests do not pile up while the link is down', async () => {
  const { model, clock, arrive, open } = await lan();
  model.fault({ type: 'link-down' });
  await clock.advance();
  const host = await open({ address: '10.0.0.2/24' });
  await expect(clock.until(host.udp().send(toPeer))).rejects.toMatchObject({ code: 'unreachable' });
  model.fault({ type: 'link-up' });
  expect(await arrive()).toEqual([askingFor(HOST)]);
});

test.each([
  ['bound', 1000],
  ['renewing', 600_000],
  ['rebinding', 900_000],
])('in %s, it checks its lease, and announces only once that holds', async (state, downMs) => {
  const parts = await leased({ 6: PEER });
  const configs = record(parts.host.config$).values;
  const frames = await replug(parts, downMs);
  expect(frames.map(readQuestion)).toEqual([
    { type: 'request', from: '0.0.0.0', to: ALL, client: '0.0.0.0', requested: '10.0.0.2' },
  ]);
  expect(await parts.arrive(dhcpAnswer(frames[0], ACK))).toEqual([askingFor(HOST)]);
  expect(parts.states.slice(-3)).toEqual([state, 'rebooting', 'bound']);
  expect(configs).toHaveLength(1);
});

test('a NAK makes it start over', async () => {
  const parts = await leased();
  const [request] = await replug(parts);
  await parts.arrive(foreignAnswer(request, NAK));
  expect(parts.host.config).toBeUndefined();
  expect(typesOf(await parts.within(2500))).toEqual(['discover']);
});

test('where the server ignores a lease that it does not know, it takes the first offer', async () => {
  const parts = await leased({ 6: PEER });
  const configs = record(parts.host.config$).values;
  await replug(parts);
  const questions = await parts.within(7500);
  expect(typesOf(questions)).toEqual(['request', 'request', 'discover']);
  const requests = await parts.arrive(
    foreignAnswer(questions[2], OFFER),
    dhcpAnswer(questions[2], OFFER),
  );
  expect(requests.map(readQuestion)).toMatchObject([
    { from: '0.0.0.0', requested: '10.7.0.2', server: '10.7.0.1' },
  ]);
  await parts.arrive(foreignAnswer(requests[0], ACK));
  expect(configs).toMatchObject([{ address: '10.0.0.2' }, { address: '10.7.0.2', dns: [] }]);
});

test("another server that grants the same address does not get the old one's options", async () => {
  const parts = await leased({ 6: PEER });
  const [request] = await replug(parts);
  await parts.arrive(dhcpAnswer(request, ACK, { 54: [10, 0, 0, 9] }));
  expect(parts.host.config).toMatchObject({ address: '10.0.0.2', dns: [] });
});

test('with no answer at all, the lease lasts until it expires', async () => {
  const parts = await leased();
  await replug(parts);
  await parts.within(998_999);
  expect(parts.host.config.address).toBe('10.0.0.2');
  await parts.within(1);
  expect([parts.host.config, parts.states]).toEqual([
    undefined,
    ['bound', 'rebooting', 'selecting'],
  ]);
});

test('each return of the link is a new transaction', async () => {
  const parts = await leased();
  const [first] = await replug(parts);
  expect(await replug(parts)).toHaveLength(1);
  await parts.arrive(dhcpAnswer(first, ACK));
  expect(parts.states).toEqual(['bound', 'rebooting']);
});

test.each([
  ['selecting', [], 200_000],
  ['requesting', [OFFER], 100],
  ['backingOff', [OFFER, NAK], 100],
])('in %s, it sends one discover at once', async (_, answers, downMs) => {
  const parts = await asking({ dhcpTimeoutMs: Infinity });
  await parts.arrive(...answers.map((type) => dhcpAnswer(parts.discover, type)));
  expect(typesOf(await replug(parts, downMs))).toEqual(['discover']);
});

test('a reset is no change of network', async () => {
  const { nic, clock, arrive, states } = await leased();
  await clock.until(nic.reset());
  expect([await arrive(), states]).toEqual([[], ['bound']]);
});
