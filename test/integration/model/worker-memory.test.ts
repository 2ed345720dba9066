// A worker model keeps a driver's DMA memory, and its wire's frames, in one WebAssembly memory.
import { spawnSync } from 'node:child_process';
import { openNic } from 'gvnic';
import { createModel, createWorkerModel } from 'gvnic/model';
import { firstValueFrom, map, take, toArray } from 'rxjs';
import { expect, onTestFinished, test } from 'vitest';
import { frames, ipFrame, numbered, range } from '../../support/frames.js';

const module = new URL('../../support/workers/allocating-wire.js', import.meta.url);
const HUGEPAGE = 2 ** 21;

async function workerModel(options?) {
  const model = await createWorkerModel(options);
  onTestFinished(() => model.close());
  return model;
}

const nextPackets = (nic, count) => firstValueFrom(nic.packets$.pipe(take(count), toArray()));
const isZero = ({ bytes }) => Buffer.compare(bytes, new Uint8Array(bytes.length)) === 0;

test('allocated frames reach the first driver and a later one, with their checksums verified', async () => {
  const offered = range(200).map((n) => ipFrame({ payload: numbered(n, 20 + 7 * n) }));
  offered[9][50] ^= 1;
  const model = await workerModel({ wire: { module, data: { frames: offered } } });
  for (const _ of range(2)) {
    const nic = await openNic(model, { mtu: 1500 });
    const [packets] = await Promise.all([nextPackets(nic, 200), nic.send(numbered(0))]);
    await nic.close();
    expect(packets.map(({ data }) => data)).toEqual(offered);
    expect(range(200).filter((n) => packets[n].checksum !== 'good')).toEqual([9]);
  }
});

test('a wire may allocate more frames than the shared memory has room for', async () => {
  const offered = frames(4000, 9000);
  const model = await workerModel({ wire: { module, data: { frames: offered } } });
  const nic = await openNic(model, { mtu: 9000 });
  const [packets] = await Promise.all([nextPackets(nic, 4000), nic.send(numbered(0))]);
  await nic.close();
  expect(packets.findIndex(({ data }, n) => Buffer.compare(data, offered[n]) !== 0)).toBe(-1);
});

test.each([0, 1.5, 2 ** 20, '64'])('allocate refuses a length of %j', (length) => {
  expect(() => createModel({ wire: (port) => port.allocate(length) })).toThrow(
    /length of a frame must be a whole number from 1 to/,
  );
});

test("a burst that is retained past its NIC's close is not overwritten by the next NIC", async () => {
  const model = await workerModel();
  const first = await openNic(model);
  const retained = firstValueFrom(
    first.rx[0].bursts$.pipe(
      map((burst) => (burst.retain(), burst.bytes(0).subarray(burst.offset(0)))),
    ),
  );
  await first.send(numbered(1));
  const data = await retained;
  await first.close();

  const second = await openNic(model);
  await Promise.all([nextPackets(second, 100), second.sendAll(frames(100, 64, 2))]);
  await second.close();
  expect(data.slice(0, 64)).toEqual(numbered(1));
});

test('DMA memory is zero when it is used again, and a block may be larger than the shared memory', async () => {
  const bus = (await workerModel()).connect();
  const [first, second] = [bus.allocate(2), bus.allocate(1)];
  first.bytes.fill(1);
  second.bytes.fill(2);
  first.free();
  const [reused, fresh, huge] = [bus.allocate(1), bus.allocate(2), bus.allocate(300)];
  expect(reused.bytes.byteOffset).toBe(first.bytes.byteOffset);
  expect([isZero(reused), isZero(fresh), second.bytes.includes(0)]).toEqual([true, true, false]);
  expect(huge.bytes.length).toBe(300 * HUGEPAGE);
});

const LOOPBACK = `
  import { openNic } from 'gvnic';
  import { createModel, createWorkerModel } from 'gvnic/model';
  import { buildUdp } from 'gvnic/packet';
  import { firstValueFrom, take, toArray } from 'rxjs';
  const end = { mac: '02:00:00:00:00:01', ip: '10.0.0.1', port: 9 };
  const frame = buildUdp({ from: end, to: end, payload: new Uint8Array(1000).fill(7) });
  for (const model of [createModel(), await createWorkerModel()]) {
    const nic = await openNic(model);
    const packets = firstValueFrom(nic.packets$.pipe(take(200), toArray()));
    await nic.sendAll(Array(200).fill(frame));
    console.log((await packets).filter(({ checksum }) => checksum === 'good').length);
    await nic.close();
    await model.close();
  }
  try { new WebAssembly.Memory({ initial: 1 }); } catch { console.log('no memory'); }`;

test.skipIf(process.platform !== 'linux').each([
  ['--jitless', 'exec "$0" --jitless "$@"'],
  ['a capped address space', 'ulimit -v 6000000; exec "$0" "$@"'],
])('both models move packets under %s', (_, shell) => {
  const args = ['-c', shell, process.execPath, '--input-type=module', '-e', LOOPBACK];
  const { stdout, stderr } = spawnSync('sh', args, { encoding: 'utf8', timeout: 60_000 });
  expect(stdout, stderr).toBe('200\n200\nno memory\n');
});
