// When the device interrupts without having been told to.
import type { Nic } from '../../../nic/nic.js';
import type { Clock } from '../../../util/clock.js';
import { comesTrue } from '../deadline.js';
import { linkUp, post } from '../exchange.js';
import { datagramToSelf } from '../frames.js';
import type { Bench, Experiment } from './bench.js';
import { seen } from './findings.js';
import type { WatchedBus } from './watched-bus.js';
import { MsixOnceBus, TX_BLOCK, UnarmedBus } from './withholding.js';

/** For an interrupt that may never come, and for one that must. */
const DOUBTFUL_MS = 300;
const CERTAIN_MS = 2000;

/** Sends a frame, and returns whether the TX queue has interrupted since the device started. */
function interrupts(nic: Nic, bus: WatchedBus, clock: Clock, ms: number): Promise<boolean> {
  if (nic.info.polled) throw new Error('needs interrupts');
  post(nic, datagramToSelf(nic.info));
  return comesTrue(clock, ms, () => bus.life.interrupts[TX_BLOCK] !== undefined);
}

/** Silence says nothing of a device whose interrupts never arrive. */
async function needInterrupt(nic: Nic, bus: WatchedBus, clock: Clock): Promise<void> {
  if (!(await interrupts(nic, bus, clock, CERTAIN_MS)))
    throw new Error('not even an armed queue interrupted');
}

function startsArmed(bench: Bench, family: 'gqi' | 'dqo'): Promise<boolean> {
  return bench.visit(UnarmedBus, { family }, async (nic, bus) => {
    const armed = await interrupts(nic, bus, bench.clock, DOUBTFUL_MS);
    bus.letThrough();
    if (!armed) await needInterrupt(nic, bus, bench.clock);
    return armed;
  });
}

const armingDetail = (armed: boolean): string =>
  armed
    ? 'a block interrupted before it was first armed'
    : `no interrupt in ${DOUBTFUL_MS} ms, and one once the block was armed`;

export const gqiArming: Experiment = {
  settles: ['gqi-starts-masked'],
  async run(bench) {
    const armed = await startsArmed(bench, 'gqi');
    return { 'gqi-starts-masked': seen(!armed, armingDetail(armed)) };
  },
};

export const dqoArming: Experiment = {
  settles: ['dqo-starts-armed'],
  async run(bench) {
    const armed = await startsArmed(bench, 'dqo');
    return { 'dqo-starts-armed': seen(armed, armingDetail(armed)) };
  },
};

export const msixAfterReset: Experiment = {
  settles: ['reset-clears-msix'],
  run: (bench) =>
    bench.visit(MsixOnceBus, {}, async (nic, bus) => {
      const { clock } = bench;
      await needInterrupt(nic, bus, clock);
      bus.keepInterrupts();
      await nic.reset();
      await linkUp(nic, clock);
      const lasts = await interrupts(nic, bus, clock, CERTAIN_MS);
      const what = lasts ? 'an interrupt' : `no interrupt in ${CERTAIN_MS} ms`;
      return { 'reset-clears-msix': seen(!lasts, `${what} after a reset, with MSI-X left alone`) };
    }),
};
