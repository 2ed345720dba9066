// Ends threads in each way, while a client keeps their vfio-user socket busy. It prints each way survived.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';

const endings = {
  terminate() {},
  throw() {
    throw new Error('told to');
  },
  exit: () => process.exit(1),
  hang() {
    for (;;);
  },
  'out-of-memory'() {
    for (const kept = []; ;) kept.push(Array.from({ length: 1000 }, () => ({})));
  },
};

if (isMainThread) {
  const folder = mkdtempSync(join(tmpdir(), 'gvnic-threads-'));
  for (const how of Object.keys(endings)) {
    for (let round = 0; round < 3; round++) {
      const path = join(folder, `${how}${round}`);
      const options = {
        workerData: { how, path },
        resourceLimits: { maxOldGenerationSizeMb: 64 },
        stderr: true,
      };
      const worker = new Worker(new URL(import.meta.url), options).on('error', () => {});
      const exited = new Promise((resolve) => worker.once('exit', resolve));
      await once(worker, 'message');
      const clients = Array.from({ length: 100 }, () => connect(path).on('error', () => {}));
      worker.postMessage('end');
      await new Promise((resolve) => worker.once('message', resolve));
      if (how === 'terminate' || how === 'hang') void worker.terminate();
      await exited;
      for (const client of clients) client.destroy();
    }
    process.stdout.write(`${how} `);
  }
  rmSync(folder, { recursive: true });
} else {
  await (await import('gvnic/model')).serveModel(workerData.path);
  parentPort.once('message', () => {
    parentPort.postMessage('ending');
    endings[workerData.how]();
  });
  parentPort.postMessage('listening');
}
