import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { notLinux } from '../../support/server.js';

const KILL = "process.kill(process.pid, 'SIGTERM'); setInterval(() => {}, 1000);";

test.skipIf(notLinux).each([
  ['an exception', "throw new Error('x');", 'stopped\n', 1],
  ['a signal', KILL, 'stopped\n', 'SIGTERM'],
  [
    'a signal that the application handles first',
    `process.once('SIGTERM', () => { say('mine'); setImmediate(() => { ${KILL} }); }); ${KILL}`,
    'mine\nstopped\n',
    'SIGTERM',
  ],
  ['nothing, once cancelled', `cancel(); ${KILL}`, '', 'SIGTERM'],
])('exit hooks run when the process ends by %s (needs Linux)', (_, end, output, death) => {
  const program = `
    import { writeSync } from 'node:fs';
    import { addExitHook } from './dist/platform/os/exit-hooks.js';
    const say = (text) => writeSync(1, text + '\\n');
    const cancel = addExitHook(() => say('stopped'));
    ${end}`;
  const { stdout, status, signal } = spawnSync(
    process.execPath,
    ['--input-type=module', '-e', program],
    { encoding: 'utf8' },
  );
  expect([stdout, signal ?? status]).toEqual([output, death]);
});
