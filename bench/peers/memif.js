// DPDK's testpmd, txonly into rxonly, over memif, between the same two cores.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { cores } from '../support/cores.js';
import { spreadOf } from '../support/sampling.js';

/** testpmd reports once a second. The first report with packets in it is the warm-up. */
const SAMPLES = 5;
const PATIENCE_MS = 30_000;

function testpmd(folder, role, core, flags) {
  const eal = `--no-huge --no-pci --no-shconf --no-telemetry -m 512 --lcores 0@${core},1@${core}`;
  const memif = `--vdev=net_memif,role=${role},socket=${join(folder, 'memif')},socket-abstract=no`;
  const own = `--total-num-mbufs=8192 --stats-period 1 --no-lsc-interrupt ${flags}`;
  return spawn('dpdk-testpmd', [...eal.split(' '), memif, '--', ...own.split(' ')], {
    stdio: ['ignore', role === 'server' ? 'pipe' : 'ignore', 'ignore'],
    timeout: PATIENCE_MS,
    killSignal: 'SIGKILL',
  });
}

export default async function memif({ size }) {
  if (cores === undefined) return { absent: 'memif needs Linux and two cores.' };
  const folder = mkdtempSync(join(tmpdir(), 'gvnic-'));
  const started = [testpmd(folder, 'server', cores.near, '--forward-mode=rxonly')];
  const [receiver] = started;
  const rates = [];
  try {
    await once(receiver, 'spawn');
    const lines = createInterface(receiver.stdout)[Symbol.asyncIterator]();
    while (!existsSync(join(folder, 'memif')) && receiver.exitCode === null && !receiver.killed)
      await sleep(50);
    started.push(testpmd(folder, 'client', cores.far, `--forward-mode=txonly --txpkts=${size}`));
    for await (const line of lines) {
      const rate = Number(/Rx-pps:\s+(\d+)/.exec(line)?.[1]);
      if (rate > 0 && rates.push(rate) > SAMPLES) return spreadOf(rates.slice(1));
    }
    return { absent: 'dpdk-testpmd moved no packets over memif. Is librte-net-memif installed?' };
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
    return { absent: 'DPDK is not installed. On Debian: apt-get install dpdk-dev' };
  } finally {
    for (const child of started) child.kill('SIGKILL');
    rmSync(folder, { recursive: true });
  }
}
