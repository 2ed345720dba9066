import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { startCli } from './cli.js';

export const notLinux = process.platform !== 'linux';

export function socketPath(name = 'gvnic.sock') {
  const folder = mkdtempSync(join(tmpdir(), 'gvnic-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return join(folder, name);
}

/** The real `gvnic serve`, ready for a client. */
export async function startServer(flags = [], socket = socketPath()) {
  const { child, outcome } = startCli([
    'serve',
    '--socket',
    socket,
    '--control',
    '--json',
    ...flags,
  ]);
  let notes = '';
  child.stderr.on('data', (chunk) => (notes += chunk));
  /** Waits until the server has said something `times` times in all. */
  const said = async (text, times = 1) => {
    while (notes.split(text).length <= times) {
      if (await Promise.race([once(child.stderr, 'data').then(() => false), outcome]))
        throw new Error(notes);
    }
  };
  await said('For this driver');
  return {
    child,
    outcome,
    socket,
    said,
    notes: () => notes,
    device: `vfio-user:${socket}`,
    control: (line) => child.stdin.write(`${line}\n`),
    holdings: () => holdingsOf(child.pid),
    async stop() {
      child.stdin.end();
      const { code, stdout, stderr } = await outcome;
      return { code, stderr, ...JSON.parse(stdout) };
    },
  };
}

/** A process's open descriptors, and its mappings of DMA memory. */
export function holdingsOf(pid) {
  return {
    fds: readdirSync(`/proc/${pid}/fd`).length,
    mappings: readFileSync(`/proc/${pid}/maps`, 'utf8').split('memfd:').length - 1,
  };
}
