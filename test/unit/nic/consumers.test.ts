import { burstsOf, mapAsync } from 'gvnic';
import { openHost } from 'gvnic/host';
import { groupBy, mergeMap, share } from 'rxjs';
import { expect, test } from 'vitest';
import { numberOf } from '../../support/frames.js';
import { pour, rig } from '../../support/rig.js';

const never = () => new Promise(() => {});
const consumersOf = (nic) => nic.snapshot().queues[0].rx.consumers;
const summary = (nic) => consumersOf(nic).map(({ name, holds }) => (holds ? `${name}!` : name));

test('a snapshot names the consumers in order, and the one at the end that holds RX', async () => {
  const parts = await rig({ wire: 'none' });
  const { nic } = parts;
  nic.packets$.subscribe(function count() {});
  const stages = [
    mapAsync((packet) => packet, { name: 'parse' }),
    mapAsync(never, { name: 'store' }),
  ];
  const pipeline = nic.packets$.pipe(...stages).subscribe();
  await pour(parts, 700);
  expect(consumersOf(nic)).toEqual([
    { name: 'count', waiting: 0, holds: false },
    { name: 'parse', waiting: 256, holds: false },
    { name: 'store', waiting: 256, holds: true, after: 1 },
  ]);
  pipeline.unsubscribe();
  expect(summary(nic)).toEqual(['count']);
});

test('it finds one beyond share, and a host', async () => {
  const parts = await rig({ wire: 'none' });
  const { nic, clock } = parts;
  await openHost(nic, { address: '10.0.0.2/24', clock });
  const shared$ = nic.packets$.pipe(share());
  shared$.subscribe(() => {});
  shared$.pipe(mapAsync(never, { name: 'late' })).subscribe();
  await pour(parts, 300);
  expect(summary(nic)).toEqual(['host', 'subscriber', 'late!']);
});

test('a consumer for each flow does not make a long list', async () => {
  const parts = await rig({ wire: 'none' });
  const perPacket = (nameOf) =>
    parts.nic.packets$.pipe(
      groupBy(({ data }) => numberOf(data)),
      mergeMap((flow) => flow.pipe(mapAsync(never, { name: nameOf(flow.key) }))),
    );
  perPacket(() => 'track').subscribe();
  await pour(parts, 200);
  expect(summary(parts.nic)).toEqual(['subscriber', 'track']);
  perPacket((key) => `flow ${key}`).subscribe();
  await pour(parts, 200);
  expect(consumersOf(parts.nic)).toHaveLength(32);
});

test('retained bursts hold it once the buffers are gone', async () => {
  const parts = await rig({ wire: 'none', ringSize: 64 });
  burstsOf(parts.nic).subscribe((burst) => burst.retain());
  await pour(parts, 10);
  expect(summary(parts.nic)).toEqual(['subscriber', 'retain()']);
  await pour(parts, 300);
  expect(summary(parts.nic)).toEqual(['subscriber', 'retain()!']);
});
