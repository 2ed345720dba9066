// The device of a case: the real `gvnic serve`, on a TAP.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { inRoot } from './guest.js';

export const TAP = 'wire0';
export const MAC = '42:01:0a:00:00:02';
const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

const RECORDER = fileURLToPath(new URL('compare/recorder.js', import.meta.url));

export async function serveDevice(root, { serve: flags, wire = `tap:${TAP}`, records }, log) {
  const socket = join(root, inRoot.socket);
  const recording = join(root, inRoot.work, 'accesses.jsonl');
  const server = spawn(
    process.execPath,
    [
      ...(records ? ['--import', RECORDER] : []),
      CLI,
      'serve',
      '--socket',
      socket,
      '--wire',
      wire,
      '--control',
      '--json',
      ...flags,
    ],
    { env: { ...process.env, GVNIC_LAB_RECORD: recording } },
  );
  const summary = text(server.stdout);
  const notes = createInterface({ input: server.stderr });
  const badMessages = [];
  notes.on('line', (line) => {
    log(`serve: ${line}`);
    if (/^(bad-message|gvnic):/.test(line)) badMessages.push(line);
  });
  const [first] = await once(notes, 'line');
  if (!first.startsWith('Serving')) throw new Error(first);
  return {
    fault: (fault) => server.stdin.write(`${JSON.stringify(fault)}\n`),
    /** For a case that `records`: all that drivers have done so far. */
    recorded: () =>
      existsSync(recording)
        ? readFileSync(recording, 'utf8')
            .split('\n')
            .slice(0, -1)
            .map((line) => JSON.parse(line))
        : [],
    async stop() {
      server.stdin.end();
      return { ...JSON.parse(await summary), badMessages };
    },
  };
}
