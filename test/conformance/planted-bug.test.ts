import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { runJson } from '../support/cli.js';
import { socketPath } from '../support/server.js';

test('chaos catches a planted bug, shrinks it, and prints a command that replays it', async () => {
  const copy = dirname(socketPath());
  for (const name of ['dist', 'package.json']) cpSync(name, join(copy, name), { recursive: true });
  symlinkSync(resolve('node_modules'), join(copy, 'node_modules'));
  // A reset now forgets the packets that the device had finished.
  const file = join(copy, 'dist/streams/rx/queue.js');
  writeFileSync(
    file,
    readFileSync(file, 'utf8').replace('this.#salvaged.push(batch)', 'batch.clear()'),
  );
  const broken = (...args) => {
    const { status, stdout } = spawnSync(process.execPath, [
      join(copy, 'dist/cli/main.js'),
      ...args,
      '--json',
    ]);
    return { status, ...JSON.parse(stdout) };
  };

  const found = broken('chaos', '--seed', '1', '--runs', '100');
  expect(found).toMatchObject({
    status: 1,
    message: expect.stringContaining('packets went missing'),
  });
  const replay = found.replay.split(' ').slice(1);
  expect(broken(...replay)).toEqual(found);
  expect(broken(...replay.with(-1, replay.at(-1).split(',').slice(1).join() || 'none')).ok).toBe(
    true,
  );
  expect((await runJson(replay)).ok).toBe(true);
});
