// The device of a case: the real `gvnic serve`, on a TAP.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { inRoot } from './guest.js';

export const TAP = 'wire0';
export const MAC = '42:01:0a:00:00:02';
const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export async function serveDevice(root, flags, log, wire = `tap:${TAP}`) {
  const socket = join(root, inRoot.socket);
  const server = spawn(process.execPath, [
    CLI,
    'serve',
    '--socket',
    socket,
    '--wire',
    wire,
    '--control',
    '--json',
    ...flags,
  ]);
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
    async stop() {
      server.stdin.end();
      return { ...JSON.parse(await summary), badMessages };
    },
  };
}
