import { readFileSync } from 'node:fs';
import { registerMetrics } from 'gvnic/metrics';
import { Registry } from 'prom-client';
import * as rx from 'rxjs';
import { expect, test } from 'vitest';
import { stuck } from '../support/consumers.js';
import { frames, ipFrame, range } from '../support/frames.js';
import { openTelemetry, prometheus } from '../support/metrics.js';
import { pour, rig } from '../support/rig.js';

/** A NIC whose RX queue is held for 3 s, with drops in the device, and two kinds of reset. */
async function busyNic(...targets) {
  const parts = await rig({ wire: 'none', ringSize: 256 });
  const { nic, model, clock } = parts;
  for (const target of targets) registerMetrics(nic, target);
  await clock.until(nic.sendAll(frames(5, 100)));
  await clock.until(nic.reset());
  await clock.until(nic.configure({ mtu: 1400 }));
  nic.packets$.pipe(stuck()).subscribe();
  await pour(parts, 1000);
  await clock.advance(3000);
  return { ...parts, received: nic.stats().rx.received, noBuffer: model.stats().dropped.noBuffer };
}

test.each([Registry.PROMETHEUS_CONTENT_TYPE, Registry.OPENMETRICS_CONTENT_TYPE])(
  'prom-client scrapes a NIC, as %s',
  async (type) => {
    const { target, read } = prometheus(type);
    const { nic, received, noBuffer } = await busyNic(target);
    target.resetMetrics();
    await read();
    expect(noBuffer).toBeGreaterThan(0);
    expect(await read()).toMatchObject({
      'gvnic_receive_packets_total{device=model,queue=0}': received,
      'gvnic_receive_bytes_total{device=model,queue=0}': 64 * received,
      'gvnic_transmit_packets_total{device=model,queue=0}': 5,
      'gvnic_transmit_bytes_total{device=model,queue=0}': 500,
      'gvnic_device_receive_dropped_packets_total{device=model,queue=0,reason=no-buffer}': noBuffer,
      'gvnic_device_receive_dropped_packets_total{device=model,queue=0,reason=other}': 0,
      'gvnic_receive_backpressured_seconds_total{device=model,queue=0}': 3,
      'gvnic_transmit_backpressured_seconds_total{device=model,queue=0}': 0,
      'gvnic_resets_total{device=model,cause=requested}': 1,
      'gvnic_resets_total{device=model,cause=reconfigure}': 1,
      'gvnic_resets_total{device=model,cause=tx-timeout}': 0,
      'gvnic_state{device=model,state=running}': 1,
      'gvnic_state{device=model,state=failed}': 0,
      'gvnic_link_up{device=model}': 1,
      'gvnic_dma_memory_bytes{device=model}': nic.stats().dmaBytes,
    });
  },
);

test('OpenTelemetry collects a NIC, with its units and attribute names', async () => {
  const { target, read, collect } = openTelemetry();
  const { received, noBuffer } = await busyNic(target);
  expect(await read()).toMatchObject({
    'gvnic.packet.count{model,0,receive}': received,
    'gvnic.io{model,0,transmit}': 500,
    'gvnic.device.packet.dropped{model,0,no-buffer,receive}': noBuffer,
    'gvnic.backpressure.time{model,0,receive}': 3,
    'gvnic.resets{model,reconfigure}': 1,
    'gvnic.status{model,running}': 1,
    'gvnic.link.up{model}': 1,
  });
  const metrics = Object.fromEntries((await collect()).map((each) => [each.descriptor.name, each]));
  expect(metrics['gvnic.io']).toMatchObject({ isMonotonic: true, descriptor: { unit: 'By' } });
  expect(metrics['gvnic.status'].isMonotonic).toBe(false);
  expect(metrics['gvnic.io'].dataPoints[0].attributes).toEqual({
    'network.interface.name': 'model',
    'gvnic.queue.index': 0,
    'network.io.direction': 'receive',
  });
});

test('the manual names every metric of both libraries', async () => {
  const libraries = [prometheus(), openTelemetry()];
  await busyNic(...libraries.map(({ target }) => target));
  const manual = readFileSync(new URL('../../docs/monitoring.md', import.meta.url), 'utf8');
  const names = (await Promise.all(libraries.map(({ read }) => read())))
    .flatMap(Object.keys)
    .map((key) => key.split('{')[0]);
  const isNamed = (name) =>
    [name, name.replace(/receive|transmit/, '*')].some((each) => manual.includes(`\`${each}\``));
  expect(names.filter((name) => !isNamed(name))).toEqual([]);
});

test('the device reports its drops for each queue, and they outlast a reset', async () => {
  const { nic, model, clock } = await rig({ wire: 'none' }, { queues: 2, mtu: 1460 });
  await clock.until(nic.addFlowRule({ protocol: 'udp', destinationPort: 2000, queue: 1 }));
  for (const id of range(3)) model.inject(ipFrame({ id, payload: new Uint8Array(2000) }));
  await clock.advance(1000);
  await clock.until(nic.reset());
  const { device, deviceQueues, resetsByCause } = nic.stats();
  expect(deviceQueues.map(({ rxOversizeDrops }) => rxOversizeDrops)).toEqual([0, 3]);
  expect([device.rxOversizeDrops, resetsByCause.requested]).toEqual([3, 1]);
});

test('no counter falls when a dropped packet is delivered again, or a queue is removed', async () => {
  const { target, read } = prometheus();
  const parts = await rig({ wire: 'none' }, { queues: 2 });
  const { nic, clock } = parts;
  registerMetrics(nic, target);
  const replay$ = nic.packets$.pipe(rx.shareReplay());
  const first = replay$.pipe(stuck()).subscribe();
  await pour(parts, 100);
  first.unsubscribe();
  const [before, dropped] = [await read(), nic.stats().rx.dropped.unsubscribed];
  void clock.until(nic.sendAll(replay$.pipe(rx.take(100))));
  await clock.until(nic.configure({ queues: 1 }));
  const after = await read();
  expect(nic.stats().rx.dropped.unsubscribed).toBeLessThan(dropped);
  expect(
    Object.keys(before).filter((key) => key.includes('_total') && !(after[key] >= before[key])),
  ).toEqual([]);
});

test('NICs share a registry by name, and a reopened NIC continues its counters', async () => {
  const { target, read } = prometheus();
  const open = async (name) => {
    const { nic, clock } = await rig({ wire: 'none' });
    const remove = registerMetrics(nic, target, { name });
    await clock.until(nic.sendAll(frames(2)));
    return { remove, close: () => clock.until(nic.close()) };
  };
  const sent = async () =>
    Object.entries(await read())
      .filter(([key]) => key.startsWith('gvnic_transmit_packets'))
      .map(([key, value]) => `${/=(\w+)/.exec(key)[1]} ${value}`);
  const [first, other] = [await open('a'), await open('b')];
  await expect(open('a')).rejects.toThrow(/under the name 'a'.*option name/);
  await first.close();
  expect(await read()).toMatchObject({
    'gvnic_state{device=a,state=closed}': 1,
    'gvnic_link_up{device=a}': 0,
  });
  await open('a');
  expect(await sent()).toEqual(['a 4', 'b 2']);
  other.remove();
  expect(await sent()).toEqual(['a 4']);
});

test('wrong arguments are refused by name', async () => {
  const { nic, model } = await rig();
  expect(() => registerMetrics(nic, {})).toThrow(/Registry of prom-client/);
  expect(() => registerMetrics(nic, undefined)).toThrow(/Registry of prom-client/);
  expect(() => registerMetrics(model, new Registry())).toThrow(/takes the NIC/);
  expect(() => registerMetrics(nic, new Registry(), { name: 1 })).toThrow(/name must be/);
});
