// Experiments on whether the device interrupts before it is armed, and if MSI-X survives a reset.
import type { Nic } from '../../../nic/nic.js';
import type { Clock } from '../../../util/clock.js';
import { pollUntil } from '../deadline.js';
import { waitForLink, sendAndForget } from '../exchange.js';
import { datagramToSelf } from '../frames.js';
import type { ExperimentRunner, Experiment } from './runner.js';
import { yesOrNo } from './findings.js';
import type { WatchedBus } from './watched-bus.js';
import { MsixOnceBus, TX_BLOCK, UnarmedBus } from './withholding.js';

/** Timeouts for an interrupt that may never come, and for an interrupt that should come. */
const SHORT_WAIT_MS = 300;
const LONG_WAIT_MS = 2000;

/** Sends a frame, and returns whether the TX queue has interrupted since the device started. */
function interrupts(nic: Nic, bus: WatchedBus, clock: Clock, ms: number): Promise<boolean> {
  if (nic.info.polled) throw new Error('needs interrupts');
  sendAndForget(nic, datagramToSelf(nic.info));
  return pollUntil(clock, ms, () => bus.epoch.interrupts[TX_BLOCK] !== undefined);
}

/** Throws unless an armed queue interrupts, since otherwise a missing interrupt proves nothing. */
async function requireInterrupt(nic: Nic, bus: WatchedBus, clock: Clock): Promise<void> {
  if (!(await interrupts(nic, bus, clock, LONG_WAIT_MS)))
    throw new Error('not even an armed queue interrupted');
}

function startsArmed(runner: ExperimentRunner, family: 'gqi' | 'dqo'): Promise<boolean> {
  return runner.withNic(UnarmedBus, { family }, async (nic, bus) => {
    const armed = await interrupts(nic, bus, runner.clock, SHORT_WAIT_MS);
    bus.releaseWrites();
    if (!armed) await requireInterrupt(nic, bus, runner.clock);
    return armed;
  });
}

const armingDetail = (armed: boolean): string =>
  armed
    ? 'a block interrupted before it was first armed'
    : `no interrupt in ${SHORT_WAIT_MS} ms, and one once the block was armed`;

export const gqiArming: Experiment = {
  questions: ['gqi-starts-masked'],
  async run(runner) {
    const armed = await startsArmed(runner, 'gqi');
    return { 'gqi-starts-masked': yesOrNo(!armed, armingDetail(armed)) };
  },
};

export const dqoArming: Experiment = {
  questions: ['dqo-starts-armed'],
  async run(runner) {
    const armed = await startsArmed(runner, 'dqo');
    return { 'dqo-starts-armed': yesOrNo(armed, armingDetail(armed)) };
  },
};

export const msixAfterReset: Experiment = {
  questions: ['reset-clears-msix'],
  run: (runner) =>
    runner.withNic(MsixOnceBus, {}, async (nic, bus) => {
      const { clock } = runner;
      await requireInterrupt(nic, bus, clock);
      bus.freezeInterrupts();
      await nic.reset();
      await waitForLink(nic, clock);
      const survived = await interrupts(nic, bus, clock, LONG_WAIT_MS);
      const what = survived ? 'an interrupt' : `no interrupt in ${LONG_WAIT_MS} ms`;
      const detail = `${what} after a reset, with MSI-X left alone`;
      return { 'reset-clears-msix': yesOrNo(!survived, detail) };
    }),
};
