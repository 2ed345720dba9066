// DPDK's testpmd, txonly into rxonly, over memif, between the same two cores.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { own, SAMPLE_MS, SETTLE_MS, whileRunning } from '../support/contest.js';
import { cores } from '../support/cores.js';

const TRIES = 100;

function testpmd(folder, role, core, flags) {
  const eal = `--no-huge --no-pci --no-shconf --no-telemetry -m 512 --lcores 0@${core},1@${core}`;
  const memif = `--vdev=net_memif,role=${role},socket=${join(folder, 'memif')},socket-abstract=no`;
  const rest = `--total-num-mbufs=8192 --interactive --auto-start --no-lsc-interrupt ${flags}`;
  const args = [...eal.split(' '), memif, '--', ...rest.split(' ')];
  const stdio = ['pipe', role === 'server' ? 'pipe' : 'ignore', 'ignore'];
  return own(spawn('stdbuf', ['-oL', 'dpdk-testpmd', ...args], { stdio }));
}

/** A contestant, or the reason why there is none. */
export async function startMemif({ size }) {
  if (cores === undefined) return { absent: 'memif needs Linux and two cores.' };
  if (spawnSync('dpdk-testpmd', ['--help']).error)
    return { absent: 'DPDK is not installed. On Debian: apt-get install dpdk-dev' };
  const folder = mkdtempSync(join(tmpdir(), 'gvnic-'));
  const started = [testpmd(folder, 'server', cores.near, '--forward-mode=rxonly')];
  const [receiver] = started;
  const close = () => started.forEach((child) => child.kill('SIGKILL'));
  try {
    await once(receiver, 'spawn');
    const lines = createInterface(receiver.stdout)[Symbol.asyncIterator]();
    receiver.stdin.on('error', () => {});
    /** By testpmd's own clock, since the last call. */
    const rate = async () => {
      receiver.stdin.write('show port stats all\n');
      for (let line = await lines.next(); !line.done; line = await lines.next()) {
        const match = /Rx-pps:\s+(\d+)/.exec(line.value);
        if (match) return Number(match[1]);
      }
      return 0;
    };
    const sample = () =>
      whileRunning(started, async () => {
        await sleep(SETTLE_MS).then(rate);
        return sleep(SAMPLE_MS).then(rate);
      });
    for (let tries = 0; tries < TRIES && !existsSync(join(folder, 'memif')); tries++)
      await sleep(100);
    started.push(testpmd(folder, 'client', cores.far, `--forward-mode=txonly --txpkts=${size}`));
    for (let tries = 0; tries < TRIES && receiver.exitCode === null; tries++)
      if ((await sample()) > 0) return { sample, close };
    close();
    return { absent: 'dpdk-testpmd moved no packets over memif. Is librte-net-memif installed?' };
  } finally {
    rmSync(folder, { recursive: true });
  }
}
