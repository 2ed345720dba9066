// Experiments with two resets that Linux never requests: one with bus mastering off, and one of an
// idle device. Either may cause a second, delayed reset (an "echo"), so these experiments run last.
import type { Nic } from '../../../nic/nic.js';
import { Registers } from '../../../hw/control/registers.js';
import { setBusMastering } from '../../../hw/control/probe.js';
import { configSpace } from '../../../protocol/pci.js';
import { pause } from '../deadline.js';
import { experimentOn, type ExperimentRunner } from './runner.js';
import { notSeen, yesOrNo, type SurveyVerdict } from './findings.js';
import { provesReset } from './epoch.js';
import { WatchedBus } from './watched-bus.js';
import { NoMasteringBus } from './withholding.js';

const MIN_RESET_WAIT_MS = 1000;
/** Stays under 5 s, when the driver itself turns bus mastering on and requests the reset again. */
const MAX_RESET_WAIT_MS = 4000;
/** How long to watch for a second, delayed reset. iPXE reports that one comes "seconds later". */
const ECHO_WAIT_MS = 4000;
/** The device must restart within this time, since a delayed reset shows only while it runs. */
const MAX_START_DELAY_MS = 1500;
const MIN_SETTLE_MS = 100;

/** A generous timeout for a reset: four times the slower of the first two that were recorded. */
function resetTimeoutMs({ epochs }: ExperimentRunner): number {
  return 4 * Math.max(0, ...epochs.slice(0, 2).map(({ resetMs }) => resetMs ?? 0));
}

export const resetWithoutMastering = experimentOn('reset-needs-bus-mastering', async (runner) => {
  const timeoutMs = Math.max(MIN_RESET_WAIT_MS, resetTimeoutMs(runner));
  if (timeoutMs > MAX_RESET_WAIT_MS) throw new Error('its resets are too slow to tell');
  const { beforeReset, afterReset } = runner.epochs.findLast((epoch) => epoch.afterReset) ?? {};
  if (!beforeReset || !afterReset || !provesReset(beforeReset.registers, afterReset.registers))
    throw new Error('no register would show whether the device had obeyed');
  // Test the reset at close, when the queues are gone and the device needs no DMA memory.
  const { askedAgain, epoch } = await runner.withNic(NoMasteringBus, {}, async (_, bus) => {
    bus.withholdAtNextReset(timeoutMs);
    return bus;
  });
  if (epoch.resetMs === undefined) throw new Error('the host reset the device first');
  const detail = askedAgain
    ? `no reset in ${timeoutMs} ms without it, and one with it`
    : `a reset took ${epoch.resetMs} ms without it`;
  return yesOrNo(askedAgain, detail);
});

export const idleDeviceReset = experimentOn('reset-echoes', async (runner) => {
  const { clock } = runner;
  if (!runner.plan.allFormats) throw new Error('needs a run without --format');
  const settleMs = Math.min(Math.max(MIN_SETTLE_MS, resetTimeoutMs(runner)), ECHO_WAIT_MS);
  if (runner.msLeft < settleMs + 2 * ECHO_WAIT_MS) throw new Error('the survey ran out of time');
  // Reset the idle device, like a driver that resets every device it opens. Bus mastering is
  // safe, as the device has no DMA memory now, and the device may ignore a reset without it.
  const device = await runner.connect();
  setBusMastering(device, true);
  new Registers(device, device.readConfig(configSpace.revision, 1)).releaseAdminQueue();
  const askedAt = clock.now();
  let verdict: SurveyVerdict | undefined;
  try {
    await pause(clock, settleMs);
    verdict = await runner.withNic(WatchedBus, { expectsResets: true }, async (nic, bus) => {
      await pause(clock, askedAt + ECHO_WAIT_MS - clock.now());
      // Send a command to expose a reset that no register shows: it times out, and we restart.
      await nic.linkSpeed().catch(() => {});
      return echoVerdict(nic, bus, askedAt);
    });
    return verdict;
  } finally {
    // Recovery from a delayed reset can cause another. Wait, so the next driver does not get it.
    if (verdict?.answer !== 'no') await pause(clock, ECHO_WAIT_MS);
  }
});

function echoVerdict(nic: Nic, { epochs }: WatchedBus, askedAt: number): SurveyVerdict {
  const after = 'after a reset of the idle device';
  const [startMs, restartMs] = epochs.map(({ startedAt }) => Math.round(startedAt - askedAt));
  if (restartMs !== undefined)
    return yesOrNo(true, `it had to be started again ${restartMs} ms ${after}`);
  if (nic.state !== 'running') return yesOrNo(true, `it stopped answering ${after}`);
  return startMs! > MAX_START_DELAY_MS
    ? notSeen(`the device was started only ${startMs} ms ${after}`)
    : yesOrNo(false, `none from ${startMs} to ${ECHO_WAIT_MS} ms ${after}`);
}
