// The hosts of one NIC's workers act as one. The network is frames built without the product's code.
import { mapAsync } from 'gvnic';
import { openHost } from 'gvnic/host';
import { buildIcmpError, rssQueue } from 'gvnic/packet';
import { startWorkers } from 'gvnic/workers';
import { filter, firstValueFrom, map } from 'rxjs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { range } from '../../support/frames.js';
import { record } from '../../support/rig.js';
import * as lan from '../../unit/host/lan.js';
import { ACK, OFFER } from '../../unit/host/leasing.js';
import { openOnWorkerModel, soon, threadsOf } from './rig.js';

const MODULE = new URL('../../support/workers/host.js', import.meta.url);
const STATIC = { address: '10.0.0.2/24' };
const OTHER = { ip: [10, 0, 0, 9], mac: [2, 0, 0, 0, 0, 9] };
const isArp = (frame) => frame[13] === 6;
const isRequest = (frame) => isArp(frame) && frame[21] === 1 && frame[41] !== 2;

async function start(data = STATIC, options = {}, rig?) {
  const { model, nic, wire } = rig ?? (await openOnWorkerModel());
  const workers = await startWorkers(nic, MODULE, { data, ...options });
  const { values } = record(workers.values$);
  const all = (key) => values.filter((value) => key in value);
  const ready = (count = 2) => soon(() => all('ready').length).toBe(count);
  async function ask(to, ...command) {
    const { length } = all('answer');
    await workers.send(command, { to });
    await soon(() => all('answer').length).toBe(length + 1);
    return all('answer').at(-1).answer;
  }
  /** A source port whose datagrams RSS puts on `queue`. */
  const portFor = (queue, destinationPort = 7) =>
    range(100, 1000).find(
      (sourcePort) => rssQueue(lan.udp({ sourcePort, destinationPort }), nic.info) === queue,
    );
  /** Resolves with the next `count` frames that `suits`. */
  async function sent(count, suits = (frame) => !isArp(frame)) {
    await soon(() => wire.filter(suits).length).toBeGreaterThanOrEqual(count);
    return wire
      .splice(0)
      .filter(suits)
      .map((frame) => Buffer.from(frame));
  }
  return { model, nic, wire, workers, all, ready, ask, portFor, sent };
}

test('each socket hears the flows of its own queues, and nothing of them reaches the main thread', async () => {
  const { model, nic, all, ready, ask, sent } = await start();
  await ready();
  const ports = range(40, 1000);
  const queries = ports.map((sourcePort) => lan.udp({ sourcePort, destinationPort: 7 }));
  for (const query of queries) model.inject(query);
  expect(await sent(40)).toEqual(
    expect.arrayContaining(
      ports.map((destinationPort) => lan.udpFromHost({ sourcePort: 7, destinationPort })),
    ),
  );
  await soon(() => all('heard').length).toBe(40);
  for (const { index, from } of all('heard'))
    expect(index).toBe(rssQueue(queries[from - 1000], nic.info));
  const stats = [await ask(0, 'stats'), await ask(1, 'stats')];
  expect(stats.map(({ relayed }) => relayed)).toEqual(Array(2).fill({ toMain: 0, fromMain: 0 }));
  expect(stats.every(({ datagramsReceived }) => datagramsReceived > 0)).toBe(true);
});

test('the sockets are open before the workers get their queues, so no first request is refused', async () => {
  const { model, nic, wire } = await openOnWorkerModel();
  const data = new Int32Array(new SharedArrayBuffer(4));
  const openAtHandover = firstValueFrom(
    nic.state$.pipe(
      filter((state) => state === 'resetting'),
      map(() => Atomics.load(data, 0)),
    ),
  );
  await startWorkers(nic, new URL('counting-sockets.js', MODULE), { workers: 2, data });
  for (const sourcePort of range(16, 1000))
    model.inject(lan.udp({ sourcePort, destinationPort: 7 }));
  expect(await openAtHandover).toBe(2);
  await soon(() => wire.filter((frame) => !isArp(frame) && frame[23] === 17).length).toBe(16);
});

test('ARP, a ping and a closed port each get one answer', async () => {
  const { model, wire, ready, portFor, sent } = await start();
  await ready();
  model.inject(lan.arp());
  model.inject(lan.echo(lan.udp, 8));
  for (const queue of [0, 1])
    model.inject(lan.udp({ sourcePort: portFor(queue, 8), destinationPort: 8 }));
  const isAnswer = (frame) => !isArp(frame) || frame[21] === 2;
  const kindOf = (frame) => (isArp(frame) ? 'arp' : `icmp ${frame[34]}`);
  expect((await sent(4, isAnswer)).map(kindOf).sort()).toEqual([
    'arp',
    'icmp 0',
    'icmp 3',
    'icmp 3',
  ]);
  model.inject(lan.arp());
  await sent(1, isArp);
  expect(wire).toEqual([]);
});

test('there is one lease, which outlives a worker and which the main thread can see', async () => {
  const { model, nic, wire, all, ready, workers, sent } = await start({}, { restarts: 1 });
  // The first discover may have gone out before the reset that gave the workers their queues.
  const [discover] = await sent(1);
  model.inject(lan.dhcpAnswer(discover, OFFER));
  const isDhcpRequest = (frame) =>
    !isArp(frame) && lan.readQuestion(Buffer.from(frame)).type === 'request';
  const requests = await sent(1, isDhcpRequest);
  model.inject(lan.dhcpAnswer(requests[0], ACK));
  await ready();
  await workers.send(['exit'], { to: 0 });
  await ready(3);
  expect(all('ready').map((value) => value.ready)).toEqual(Array(3).fill('10.0.0.2'));
  using host = await openHost(nic);
  expect([host.config.address, await firstValueFrom(host.dhcpState$)]).toEqual([
    '10.0.0.2',
    'bound',
  ]);
  expect([requests.length, wire.filter((frame) => !isArp(frame))]).toEqual([1, []]);
});

test('a neighbour that one worker has learnt needs no ARP in another, and a change reaches both', async () => {
  const { model, wire, ready, ask, portFor, sent } = await start();
  await ready();
  model.inject(lan.udp({ sourcePort: portFor(1), destinationPort: 7 }));
  await sent(1);
  expect(await ask(0, 'resolve', '10.0.0.1')).toBe('02:00:00:00:00:02');
  expect(wire.filter(isRequest)).toEqual([]);

  const resolving = ask(1, 'resolve', '10.0.0.9');
  expect(await sent(1, isRequest)).toEqual([lan.askingFor(OTHER.ip)]);
  model.inject(lan.arpReply(OTHER));
  expect([await resolving, await ask(0, 'resolve', '10.0.0.9')]).toEqual(
    Array(2).fill('02:00:00:00:00:09'),
  );
  model.inject(lan.arp({ ...OTHER, mac: [2, 0, 0, 0, 0, 10], target: OTHER.ip }));
  for (const index of [0, 1])
    await soon(() => ask(index, 'resolve', '10.0.0.9')).toBe('02:00:00:00:00:0a');
  expect([await ask(1, 'send', '10.0.0.77'), wire.filter(isRequest).length]).toEqual([
    'unreachable',
    3,
  ]);
});

test('a client socket gets its replies from any queue, and keeps its port to itself', async () => {
  const { model, all, ready, ask, portFor } = await start();
  await ready();
  const port = await ask(1, 'open');
  for (const queue of [0, 1])
    model.inject(lan.udp({ sourcePort: portFor(queue, port), destinationPort: port }));
  await soon(() => all('heard').map(({ index, heard }) => [index, heard])).toEqual(
    Array(2).fill([1, port]),
  );
  expect([await ask(0, 'open', port), (await ask(1, 'stats')).relayed.fromMain]).toEqual([
    'busy',
    1,
  ]);
});

test('fragments are reassembled for the worker that has their flow', async () => {
  const { model, all, ready, portFor, sent } = await start();
  await ready();
  for (const queue of [0, 1]) {
    const whole = lan.udp({
      sourcePort: portFor(queue),
      destinationPort: 7,
      id: queue,
      payload: new Uint8Array(1992),
    });
    for (const [offset, flags] of [
      [0, 0x20],
      [1000, 0],
    ]) {
      const part = Buffer.concat([
        whole.subarray(0, 34),
        whole.subarray(34 + offset, 1034 + offset),
      ]);
      model.inject(lan.patched(part, 16, [1020 >> 8, 1020 & 255, 0, queue, flags, offset / 8]));
    }
    expect(await sent(2)).toHaveLength(2);
    await soon(() => all('heard').at(-1)).toMatchObject({ index: queue, length: 1992 });
  }
});

test("a path's MTU that one queue hears of holds for every worker", async () => {
  const { model, ready, ask, sent } = await start();
  await ready();
  model.inject(lan.arp());
  await ask(0, 'send', '10.0.0.1', 1200);
  const [datagram] = await sent(1);
  model.inject(buildIcmpError({ kind: 'too-big', about: datagram, mtu: 1000 }));
  for (const index of [0, 1])
    await soon(
      async () => (await ask(index, 'send', '10.0.0.1', 1200), (await sent(1))[0].length),
    ).toBeLessThanOrEqual(1014);
});

test("a dead worker's flows and ARP are still served, while its queue is on the main thread", async () => {
  const { model, nic, ready, workers, portFor, sent } = await start();
  await ready();
  await workers.send(['exit'], { to: 0 });
  await soon(() => [nic.state, ...threadsOf(nic)]).toEqual(['running', undefined, 'worker 1']);
  model.inject(lan.arp());
  expect(await sent(1, (frame) => isArp(frame) && frame[21] === 2)).toHaveLength(1);
  model.inject(lan.udp({ sourcePort: portFor(0), destinationPort: 7 }));
  expect(await sent(1)).toEqual([lan.udpFromHost({ sourcePort: 7, destinationPort: portFor(0) })]);
});

test('a host on the main thread joins in, with no queue of its own, and outlives the workers', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const rig = await openOnWorkerModel();
  using host = await openHost(rig.nic, STATIC);
  const socket = host.udp(53);
  void socket.sendAll(socket.datagrams$);
  const { model, workers, ready, sent } = await start(STATIC, {}, rig);
  await ready();
  for (const round of ['with workers', 'without']) {
    for (const sourcePort of range(8, 1000))
      model.inject(lan.udp({ sourcePort, destinationPort: 53 }));
    expect(
      (await sent(8)).map((frame) => frame.readUint16BE(34)),
      round,
    ).toEqual(Array(8).fill(53));
    await workers.close();
  }
  expect(warn).not.toHaveBeenCalled();
});

test('a host whose queues have gone to workers without hosts says so', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const { nic } = await openOnWorkerModel();
  const host = await openHost(nic, STATIC);
  await startWorkers(nic, 'data:text/javascript,export default () => {}');
  expect(warn.mock.calls).toEqual([
    [expect.stringMatching(/Call openHost in each worker/), { code: 'GVNIC_LOST_QUEUES' }],
  ]);
  const refusal = { code: 'busy', message: expect.stringMatching(/Workers have all the queues/) };
  await expect(
    host.udp().send({ address: '10.0.0.1', port: 9, data: new Uint8Array(1) }),
  ).rejects.toMatchObject(refusal);
  await expect(host.resolve('10.0.0.1')).rejects.toMatchObject(refusal);
  host.close();
  await expect(openHost(nic)).rejects.toMatchObject(refusal);
});

test('a worker whose options differ from the first fails with the reason', async () => {
  const { nic } = await openOnWorkerModel();
  const data = [STATIC, { address: '10.0.0.3/24' }];
  const { message } = await startWorkers(nic, MODULE, { data }).then(
    ({ failures$ }) => firstValueFrom(failures$),
    (error) => error,
  );
  expect(message).toMatch(/each needs the same options/);
});

test('a slow socket on the main thread drops what workers relay, and does not keep ARP waiting', async () => {
  const rig = await openOnWorkerModel({}, { ringSize: 2048, format: 'dqo-rda' });
  using host = await openHost(rig.nic, STATIC);
  host
    .udp(53)
    .datagrams$.pipe(mapAsync(() => new Promise(() => {})))
    .subscribe();
  const { model, ready, sent } = await start(STATIC, {}, rig);
  await ready();
  for (const id of range(800)) model.inject(lan.udp({ destinationPort: 53, id }));
  await soon(() => host.stats().datagramsReceived + host.stats().dropped.overflow).toBe(800);
  expect(host.stats().datagramsReceived).toBeLessThan(300);
  model.inject(lan.arp());
  expect(await sent(1, (frame) => isArp(frame) && frame[21] === 2)).toHaveLength(1);
});

test('frames that the main thread sends through a worker are counted if that worker hangs', async () => {
  const { nic, workers, ready } = await start(STATIC, { workers: 1, timeoutMs: 1500 });
  await ready(1);
  await nic.send(lan.udpFromHost());
  const before = nic.stats().tx;
  void workers.send(['hang']);
  const results = await Promise.all(range(10).map(() => nic.send(lan.udpFromHost())));
  await nic.close();
  expect([results, nic.stats().tx.unconfirmed - before.unconfirmed]).toEqual([
    Array(10).fill({ status: 'unconfirmed' }),
    10,
  ]);
});

test('workers that are closed while they wait for a lease have not failed', async () => {
  const { workers } = await start({});
  const failures = record(workers.failures$);
  await workers.close();
  expect(failures).toMatchObject({ values: [], completed: true });
});
