import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { writeSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { openNic } from 'gvnic';
import { describe, expect, onTestFinished, test } from 'vitest';
import { notLinux, socketPath, startServer } from '../../support/server.js';

describe.skipIf(notLinux)('system calls (needs Linux)', () => {
  test('a wait ends, though signals come faster than its timeout', async () => {
    const program = `
      import { writeSync } from 'node:fs';
      import { eventfd } from './dist/platform/os/libc.js';
      import { waitUntil } from './dist/platform/os/watch.js';
      process.on('SIGUSR2', () => {});
      writeSync(1, 'waiting');
      process.exit(waitUntil(eventfd(0, 0), 'readable', 300) ? 1 : 0);`;
    const child = spawn(process.execPath, ['--input-type=module', '-e', program]);
    await once(child.stdout, 'data');
    const signals = setInterval(() => child.kill('SIGUSR2'), 10);
    onTestFinished(() => (clearInterval(signals), void child.kill('SIGKILL')));
    // A signal may still end it while it exits, which is after the wait.
    expect([
      [0, null],
      [null, 'SIGUSR2'],
    ]).toContainEqual(await once(child, 'exit'));
  });

  test('a file is mapped from any offset, whatever the size of its pages', async () => {
    const { MappedMemory, withMemoryFile } = await import('../../../src/platform/os/mapping.js');
    const memory = withMemoryFile(16_384, (fd) => {
      writeSync(fd, 'here', 5000);
      return new MappedMemory(fd, 5000, 4);
    });
    expect(Buffer.from(memory.bytes).toString()).toBe('here');
    memory.unmap();
  });

  test('the vfio-user client runs on a worker thread without a warning', async () => {
    const inWorker = `import('gvnic').then(async ({ openNic }) => (await openNic(process.env.DEVICE)).close())`;
    const { status, stderr } = spawnSync(
      process.execPath,
      [
        '-e',
        `new (require('node:worker_threads').Worker)(${JSON.stringify(inWorker)}, { eval: true })`,
      ],
      { encoding: 'utf8', env: { ...process.env, DEVICE: (await startServer()).device } },
    );
    expect([status, stderr]).toEqual([0, '']);
  });

  test('the client refuses a command from the server and reads on, and checks the version', async () => {
    // On a thread of its own, since the client blocks.
    const server = `
      const { parentPort, workerData } = require('node:worker_threads');
      const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
      require('node:net').createServer((client) => client.once('data', (hello) => {
        client.write(hex('0700 0b00 20000000 00000000 00000000' + '00'.repeat(16)));
        client.once('data', (refusal) => {
          parentPort.postMessage(refusal.toString('hex'));
          client.write(Buffer.concat([hello.subarray(0, 4), hex('14000000 01000000 00000000 0200 0000')]));
        });
      })).listen(workerData, () => parentPort.postMessage('ready'));`;
    const path = socketPath();
    const worker = new Worker(server, { eval: true, workerData: path });
    onTestFinished(() => worker.terminate().then(() => {}));
    await once(worker, 'message');
    const refusal = once(worker, 'message');
    await expect(openNic(`vfio-user:${path}`)).rejects.toThrow(/another version of vfio-user/);
    expect(await refusal).toEqual(['07000b0010000000210000005f000000']);
  });
});
