// Two resets that Linux never asks for. Either may bring on another, so they go last.
import type { Nic } from '../../../nic/nic.js';
import { Registers } from '../../../hw/control/registers.js';
import { setBusMastering } from '../../../hw/control/probe.js';
import { configSpace } from '../../../protocol/pci.js';
import { pause } from '../deadline.js';
import type { Bench, Experiment } from './bench.js';
import { notSeen, seen, type Verdict } from './findings.js';
import { provesReset } from './life.js';
import { WatchedBus } from './watched-bus.js';
import { NoMasteringBus } from './withholding.js';

const MIN_PATIENCE_MS = 1000;
/** At 5 s the driver itself turns bus mastering on, and asks again. */
const MAX_PATIENCE_MS = 4000;
/** iPXE reports an echo "seconds later". */
const ECHO_MS = 4000;
/** An echo shows only in a running device, so one that came before the start would be missed. */
const MAX_BLIND_MS = 1500;
const MIN_SETTLE_MS = 100;

/** Generous for any reset of this device, by the first ones that were seen. */
function resetAllowance({ lives }: Bench): number {
  return 4 * Math.max(0, ...lives.slice(0, 2).map(({ resetMs }) => resetMs ?? 0));
}

export const resetWithoutMastering: Experiment = {
  settles: ['reset-needs-bus-mastering'],
  async run(bench) {
    const patienceMs = Math.max(MIN_PATIENCE_MS, resetAllowance(bench));
    if (patienceMs > MAX_PATIENCE_MS) throw new Error('its resets are too slow to tell');
    const { beforeReset, afterReset } = bench.lives.findLast((life) => life.afterReset) ?? {};
    if (!beforeReset || !afterReset || !provesReset(beforeReset.registers, afterReset.registers))
      throw new Error('no register would show whether the device had obeyed');
    // The reset of the close, by when the queues are gone and the device needs no memory.
    const { askedAgain, life } = await bench.visit(NoMasteringBus, {}, async (_, bus) => {
      bus.withholdAtNextReset(patienceMs);
      return bus;
    });
    if (life.resetMs === undefined) throw new Error('the host reset the device first');
    const detail = askedAgain
      ? `no reset in ${patienceMs} ms without it, and one with it`
      : `a reset took ${life.resetMs} ms without it`;
    return { 'reset-needs-bus-mastering': seen(askedAgain, detail) };
  },
};

export const needlessReset: Experiment = {
  settles: ['reset-echoes'],
  async run(bench) {
    const { clock } = bench;
    if (!bench.plan.whole) throw new Error('needs a run without --format');
    const settleMs = Math.min(Math.max(MIN_SETTLE_MS, resetAllowance(bench)), ECHO_MS);
    if (bench.msLeft < settleMs + 2 * ECHO_MS) throw new Error('the survey ran out of time');
    // As a driver would that resets whatever it opens. The device has no memory to reach now, and
    // may heed a reset only as a bus master.
    const device = await bench.connect();
    setBusMastering(device, true);
    new Registers(device, device.readConfig(configSpace.revision, 1)).releaseAdminQueue();
    const askedAt = clock.now();
    let verdict: Verdict | undefined;
    try {
      await pause(clock, settleMs);
      verdict = await bench.visit(WatchedBus, { expectsResets: true }, async (nic, bus) => {
        await pause(clock, askedAt + ECHO_MS - clock.now());
        // A reset may show in no register, but then this gets no answer, and the driver starts anew.
        await nic.linkSpeed().catch(() => {});
        return echoVerdict(nic, bus, askedAt);
      });
      return { 'reset-echoes': verdict };
    } finally {
      // The driver's recovery from an echo can bring on one more, which the next driver must not get.
      if (verdict?.answer !== 'no') await pause(clock, ECHO_MS);
    }
  },
};

function echoVerdict(nic: Nic, { lives }: WatchedBus, askedAt: number): Verdict {
  const after = 'after a reset of the idle device';
  const [blindMs, againMs] = lives.map(({ startedAt }) => Math.round(startedAt - askedAt));
  if (againMs !== undefined) return seen(true, `it had to be started again ${againMs} ms ${after}`);
  if (nic.state !== 'running') return seen(true, `it stopped answering ${after}`);
  return blindMs! > MAX_BLIND_MS
    ? notSeen(`the device was started only ${blindMs} ms ${after}`)
    : seen(false, `none from ${blindMs} to ${ECHO_MS} ms ${after}`);
}
