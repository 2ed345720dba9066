// A vitest suite for a forwarder. Each scenario also checks all of setup.js's `should`, that the
// pipeline lives through every reset, and that it leaves nothing behind.
import { chaos, scenario, sweep } from 'gvnic/testing';
import { expect, test } from 'vitest';
import setup, { traffic } from './setup.js';

const queries = (count) => Array.from({ length: count }, (_, serial) => traffic(serial));

test('forwards DNS, and only DNS, through a reset of its input', async () => {
  const report = await scenario(setup, async ({ model, arrive }) => {
    model.fault({ type: 'request-reset', afterPackets: 100 });
    await arrive(queries(1000));
  });
  expect(report.output.left).toBe(500);
});

test('holds its input back while the output has no link, and loses nothing', async () => {
  const report = await scenario(setup, async ({ nic, output, arrive, sleep }) => {
    output.model.fault({ type: 'link-down' });
    await sleep();
    const arriving = arrive(queries(4000));
    await sleep(60_000); // takes no real time
    expect(nic.snapshot().queues[0].rx.state).toBe('backpressured');
    output.model.fault({ type: 'link-up' });
    await arriving;
  });
  expect(report.output.left).toBe(2000);
});

test('lives through a reset at any step of either NIC', async () => {
  const small = { model: { ringSize: 64 } };
  const options = { ...setup, ...small, output: small, interruptions: ['reset'] };
  const { steps, runs } = await sweep(options, ({ arrive }) => arrive(queries(20)));
  expect(runs).toBe(steps);
}, 60_000);

test.each([1, 2, 3])('lives through the random faults of seed %i', async (seed) => {
  const result = await chaos(seed, { ...setup, traffic });
  expect(result.failure?.message).toBeUndefined();
});
