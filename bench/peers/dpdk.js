// DPDK's own gve driver on our model, at the best of several settings. See bench/dpdk.
import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { buildDpdk } from '../dpdk/build.js';
import { startDevice } from '../polled/device.js';
import { canPoll } from '../polled/folder.js';
import { own, whileRunning } from '../support/children.js';
import { cores } from '../support/cores.js';
import { FLOWS, udpFrame } from '../support/frames.js';
import { median, TURN } from '../support/sampling.js';
import { wireOf } from '../support/wire.js';

const FRAME_STRIDE = 2048;
/** The model is JavaScript, and needs this long to be compiled. */
const WARM_UP = { settleMs: 300, sampleMs: 1 };
const TRIAL = { settleMs: 5, sampleMs: 20 };
const TRIALS = 3;
// In a search of bursts from 4 to 128, rx_free_thresh from 8 to 128 and tx_free_thresh from 32 to
// 992, these won or came within a few percent for each format, size and state of the cores.
const BURSTS = [8, 16, 32, 64];
/** A queue's thresholds are fixed when it is made, so each set needs a process. */
const THRESHOLDS = {
  rx: [{ rxFreeThresh: 8 }, { rxFreeThresh: 64 }],
  tx: [{ txFreeThresh: 640 }, { txFreeThresh: 896 }],
  forward: [
    { rxFreeThresh: 8, txFreeThresh: 640 },
    { rxFreeThresh: 16, txFreeThresh: 704 },
    { rxFreeThresh: 64, txFreeThresh: 704 },
  ],
};

function writeFrames(folder, size) {
  const frames = new Uint8Array(FLOWS * FRAME_STRIDE);
  for (let flow = 0; flow < FLOWS; flow++) frames.set(udpFrame(size, flow), flow * FRAME_STRIDE);
  writeFileSync(join(folder, 'frames'), frames);
}

async function startProgram([loader, ...args], { case: name, format, size }, thresholds) {
  const device = await startDevice(format, wireOf(name, size));
  writeFrames(device.folder.path, size);
  // With 0, DPDK uses its default.
  const { rxFreeThresh = 0, txFreeThresh = 0 } = thresholds;
  const setup = [device.folder.path, cores.driver, name, size, rxFreeThresh, txFreeThresh];
  const child = own(spawn(loader, [...args, ...setup.map(String)]));
  let log = '';
  child.stderr.on('data', (chunk) => (log += chunk));
  // A program that has ended is reported by the end of its output.
  child.stdin.on('error', () => {});
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();

  const rate = (burst, { settleMs, sampleMs }) =>
    whileRunning(device.child, async () => {
      child.stdin.write(`${burst} ${settleMs} ${sampleMs}\n`);
      const { value } = await lines.next();
      if (Number(value) > 0) return Number(value);
      device.child.kill('SIGKILL');
      throw new Error(`DPDK has failed: ${value ?? log.trim().split('\n').at(-1)}`);
    });
  await rate(BURSTS[0], WARM_UP).finally(device.folder.remove);
  return {
    thresholds,
    rate,
    async close() {
      const [violation] = await device.close();
      child.kill('SIGKILL');
      if (violation) throw new Error(`The model saw a violation: ${JSON.stringify(violation)}`);
    },
  };
}

/** Tries each program with each burst, turn about, and returns the fastest pair. */
async function pickBest(programs) {
  const candidates = programs.flatMap((program) =>
    BURSTS.map((burst) => ({ program, burst, rates: [] })),
  );
  for (let trial = 0; trial < TRIALS; trial++)
    for (const { program, burst, rates } of candidates)
      rates.push(await program.rate(burst, TRIAL));
  return candidates.reduce((best, each) => (median(each.rates) > median(best.rates) ? each : best));
}

let built;

/**
 * Returns the reason why DPDK is `absent`, or else `tune`, which returns a contestant with the
 * `settings` that are the fastest now. The best settings change when the cores move.
 */
export async function startDpdk(subject) {
  if (!canPoll || cores === undefined) return { absent: 'DPDK needs Linux, two cores and koffi.' };
  const { absent, command, version } = (built ??= buildDpdk());
  if (absent) return { absent };
  const direction = subject.case.replace('driver-', '');
  if (subject.format === 'dqo-qpl') return { absent: "DPDK's gve driver has no DQO-QPL." };
  if (subject.format === 'gqi-rda' && direction !== 'tx')
    return { absent: "DPDK's gve driver leaves GQI-RDA's two pad bytes before each frame." };
  const programs = [];
  const close = async () => {
    for (const program of programs) await program.close();
  };
  try {
    for (const thresholds of THRESHOLDS[direction])
      programs.push(await startProgram(command, subject, thresholds));
  } catch (error) {
    // Debian testing's DPDK changes, and a version that fails must not end the benchmark.
    await close();
    return { absent: error.message };
  }
  return {
    version,
    async tune() {
      const { program, burst } = await pickBest(programs);
      const settings = { burst, ...program.thresholds };
      // The programs stay for the next `tune`, so this contestant has nothing to close.
      return { settings, sample: () => program.rate(burst, TURN), close() {} };
    },
    close,
  };
}
