// What `gvnic serve` shows of a driver: --trace, --verbose, --ui and the answers of --control.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { openNic } from 'gvnic';
import { readTrace } from 'gvnic/trace';
import { describe, expect, test } from 'vitest';
import { runCli } from '../../support/cli.js';
import { notLinux, socketPath, startServer } from '../../support/server.js';

describe.skipIf(notLinux)('gvnic serve (needs Linux)', () => {
  test('the terminal and the trace follow a driver through a reset', async () => {
    const path = socketPath('device.trace');
    const server = await startServer(['--verbose', '--trace', path]);
    server.control('request-reset');
    await server.said('It had no effect: no driver has started the device.');
    const nic = await openNic(server.device, { format: 'gqi-qpl', queues: 1 });
    server.control('miss\nstatus\nrequest-reset');
    await server.said('was running again');
    await nic.close();
    const { code, stderr } = await server.stop();

    expect(code).toBe(0);
    expect(stderr).toMatch(/^ +[\d.]+ +read deviceStatus: 0x6 \(resetRequested, linkUp\)$/m);
    expect(stderr).toMatch(/^ +[\d.]+ +createRxQueue: passed, slot=\d+ queueId=0 /m);
    expect(stderr.match(/^(fault|status|gvnic): .*/gm)!.slice(1)).toEqual(
      [
        /^fault: miss: It cannot strike: .* chose gqi-qpl\. \[at [\d.]+ s\]$/,
        /^status: device: running, gqi-qpl, link up\./,
        /^status: TX queue 0: .* waiting for a TX doorbell\.$/,
        /^status: RX queue 0: /,
        /^status: fault miss: It cannot strike/,
        /^status: fault request-reset: /,
        /^fault: request-reset: It has struck\./,
        /^fault: request-reset: The driver reset the device after .*, and was running again after/,
      ].map((line) => expect.stringMatching(line)),
    );
    const { records, problem } = await readTrace(path);
    expect(problem).toBeUndefined();
    expect(records).toContainEqual(
      expect.objectContaining({ type: 'client', change: 'connected' }),
    );
    expect(records.filter(({ type }) => type === 'reaction')).toHaveLength(1);
  });

  test('the page gets the records from before it started, and its controls reach the device', async () => {
    const scenario = socketPath('scenario.json');
    const stored = JSON.parse(readFileSync('test/fixtures/version-1.scenario.json', 'utf8'));
    writeFileSync(scenario, JSON.stringify({ ...stored, faults: [{ type: 'stall-tx' }] }));
    const server = await startServer(['--ui', '--scenario', scenario]);
    await server.said('token=');
    const route = (name: string) => /http:\S+/.exec(server.notes())![0].replace('?', `${name}?`);
    const records = await fetch(route('records'));
    const body = JSON.stringify({ id: 'link', choice: 'down' });
    const controls = await (await fetch(route('controls'), { method: 'POST', body })).json();
    expect(controls).toContainEqual(expect.objectContaining({ id: 'link', value: 'down' }));
    await server.stop();
    const text = await records.text();
    expect(text).toContain('"fault":"stall-tx","stage":"armed"');
    expect(text).toContain('"fault":"link-down","stage":"struck"');
    expect(text.match(/"type":"end"/g)).toHaveLength(1);
  });

  test.each([
    [['--port', '0'], /--port goes with --ui/],
    [['--trace', '-', '--json'], /cannot both use standard output/],
    [['--trace', 'same', '--capture', 'same'], /both name same/],
  ])('%j is wrong usage', async (flags, message) => {
    const socket = socketPath();
    const { code, stderr } = await runCli(['serve', '--socket', socket, ...flags]);
    expect([code, stderr, existsSync(socket)]).toEqual([2, expect.stringMatching(message), false]);
  });
});
