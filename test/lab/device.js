// The device of a case: the real `gvnic serve`, on a TAP.
import { execFileSync, spawn } from 'node:child_process';
import { on } from 'node:events';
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

/** The device that the server tells its user to give QEMU, with the socket as our QEMU sees it. */
async function printedDevice(notes) {
  const said = [];
  for await (const [line] of on(notes, 'line', { close: ['close'] })) {
    said.push(line);
    const word = /^ +-device (.*)/.exec(line)?.[1];
    if (word === undefined) continue;
    const nic = JSON.parse(execFileSync('sh', ['-c', `printf %s ${word}`]));
    return { ...nic, socket: { ...nic.socket, path: inRoot.socket } };
  }
  throw new Error(said.join('\n'));
}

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
  return {
    nic: await printedDevice(notes),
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
