import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

async function run(name: string): Promise<string> {
  const cwd = new URL('../../examples', import.meta.url);
  return (await promisify(execFile)(process.execPath, [name], { cwd })).stdout;
}

test('top-talkers ranks the sample capture', async () => {
  const lines = (await run('top-talkers.js')).trimEnd().split('\n');
  expect(lines).toHaveLength(6);
  // As TShark counts it.
  expect(lines[1]).toMatch(/^ +630195 +176 +TCP +10.0.0.3 > 10.0.0.2$/);
});

test('forwarder holds the sender back, and forwards exactly the DNS half', async () => {
  const output = await run('forwarder.js');
  expect(Number(/held at frame (\d+)/.exec(output)[1])).toBeLessThan(10_000);
  expect(output).toMatch(/20000 received, 10000 forwarded, 0 dropped/);
});

test('slow-consumer stores everything in order, with a bounded backlog', async () => {
  const output = await run('slow-consumer.js');
  expect(output).toMatch(/3000 of 3000 packets stored, 3000 in order/);
  expect(Number(/At most (\d+)/.exec(output)[1])).toBeLessThan(500);
});

test('flow-counts merges what two workers counted', async () => {
  const lines = (await run('flow-counts.js')).trimEnd().split('\n');
  expect(
    lines.filter((line) => /^queue \d, on worker [01]: \d+ packets in \d+ flows$/.test(line)),
  ).toHaveLength(4);
  expect(lines.at(-1)).toBe('10000 packets in 100 flows');
});
