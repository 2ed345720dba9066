// The device's statechart must be what the model does: no change of state more, and none fewer.
import { deviceMachine } from 'gvnic/machines';
import { chaos } from 'gvnic/testing';
import { expect, test } from 'vitest';
import { getAdjacencyMap } from 'xstate/graph';
import type { AnyMachineSnapshot } from 'xstate';
import { watchModels } from '../../support/model-cores.js';
import { RawDriver } from '../../support/raw-driver.js';

const leafOf = ({ value }: AnyMachineSnapshot): string =>
  /(\w+)"}*$/.exec(JSON.stringify(value))![1]!;

const charted = new Set(
  Object.values(getAdjacencyMap(deviceMachine, {})).flatMap(({ state, transitions }) =>
    Object.values(transitions).map((next) => `${leafOf(state)} → ${leafOf(next.state)}`),
  ),
);

function reportedChanges(): Set<string> {
  const changes = new Set<string>();
  watchModels((server) => {
    let { state } = server.snapshot();
    server.activity$.subscribe((event) => {
      if (event.type !== 'state') return;
      changes.add(`${state} → ${event.state}`);
      ({ state } = event);
    });
  });
  return changes;
}

test('each change of state in chaos runs is a transition of the chart', async () => {
  const changes = reportedChanges();
  for (let seed = 1; seed <= 8; seed++) await chaos(seed);
  expect(changes).toContain('running → resetRequested');
  expect([...changes].filter((change) => !charted.has(change))).toEqual([]);
});

test('a driver that acts at random takes every transition of the chart, and no other', async () => {
  const changes = reportedChanges();
  let random = 1;
  const below = (limit: number): number => (random = (random * 48_271) % 2_147_483_647) % limit;
  for (let run = 0; run < 300; run++) {
    const driver = new RawDriver('gqi-rda', { quirks: run % 2 ? ['slow-start'] : [] });
    const { model, clock } = driver;
    const steps: (() => unknown)[] = [
      () => driver.configure(),
      () => [driver.configure(), driver.createQueue('tx')],
      () => driver.admin('destroyTxQueue'),
      () => driver.admin('deconfigureResources'),
      () => driver.setRegister(0x10, 0),
      () => driver.setRegister(0x10, driver.adminPage.address / 4096),
      () => model.fault({ type: 'request-reset' }),
      () => model.fault({ type: 'silent-reset' }),
      () => model.fault({ type: 'slow-reset', ms: 500 }),
      () => clock.advance(1000),
    ];
    for (let left = below(10); left > 0; left--) await steps[below(steps.length)]!();
    await model.close();
  }
  expect(changes).toEqual(charted);
});
