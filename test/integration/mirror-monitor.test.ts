import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { monitor } from '../../examples/mirror-monitor.js';
import { pcapFile } from '../support/captures.js';
import { ipFrame } from '../support/frames.js';
import { openTelemetry } from '../support/metrics.js';
import { workspace } from '../support/replay.js';
import { rig } from '../support/rig.js';
import { inner, inner6, tunnelFrames } from '../support/tunnel-frames.js';

const frames = [...tunnelFrames.map(([, frame]) => frame), ipFrame()];
const flows = [
  { flow: 'tcp 172.16.0.1:1000 <> 172.16.0.2:2000', packets: 10, bytes: 10 * inner.length },
  { flow: 'udp [fd00::1]:1000 <> [fd00::2]:2000', packets: 1, bytes: inner6.length },
];

test('the monitor serves its metrics through prom-client, and its flows', async () => {
  const example = fileURLToPath(new URL('../../examples/mirror-monitor.js', import.meta.url));
  const { path } = workspace({ in: pcapFile(frames) });
  const child = spawn(process.execPath, [example, `file:${path('in')}`, '0']);
  onTestFinished(() => void child.kill());
  const url = String(await once(child.stdout, 'data')).trim();
  const get = async (route) => (await fetch(new URL(route, url))).text();
  await vi.waitFor(async () => expect(JSON.parse(await get('/flows'))).toEqual(flows), 20_000);
  expect(await get('/metrics')).toContain(
    `gvnic_receive_packets_total{device="model",queue="0"} ${frames.length}\n`,
  );
});

test('the same monitor reports to an OpenTelemetry meter, through a reset', async () => {
  const { nic, model, clock } = await rig({ wire: 'none' });
  const { target, read } = openTelemetry();
  const busiest = monitor(nic, target);
  for (const frame of frames) model.inject(frame);
  await clock.advance(1);
  await clock.until(nic.reset());
  expect(busiest()).toEqual(flows);
  expect(await read()).toMatchObject({
    'gvnic.packet.count{model,0,receive}': frames.length,
    'gvnic.resets{model,requested}': 1,
  });
});
