// Experiments on whether the device interrupts before it is armed, and if MSI-X survives a reset.
import type { Nic } from '../../../nic/nic.js';
import { pollUntil } from '../deadline.js';
import { waitForLink, sendAndForget } from '../exchange.js';
import { datagramToSelf } from '../frames.js';
import { experimentOn, type ExperimentRunner } from './runner.js';
import { yesOrNo } from './findings.js';
import type { WatchedBus } from './watched-bus.js';
import { MsixOnceBus, TX_BLOCK, UnarmedBus } from './withholding.js';

/** Timeouts for an interrupt that may never come, and for an interrupt that should come. */
const SHORT_WAIT_MS = 300;
const LONG_WAIT_MS = 2000;

/** Sends a frame, and returns whether the TX queue has interrupted since the device started. */
function getsTxInterrupt(nic: Nic, bus: WatchedBus, ms: number): Promise<boolean> {
  if (nic.info.polled) throw new Error('needs interrupts');
  sendAndForget(nic, datagramToSelf(nic.info));
  return pollUntil(bus.clock, ms, () => bus.epoch.interrupts[TX_BLOCK] !== undefined);
}

/** Throws unless an armed queue interrupts, since otherwise a missing interrupt proves nothing. */
async function requireInterrupt(nic: Nic, bus: WatchedBus): Promise<void> {
  if (!(await getsTxInterrupt(nic, bus, LONG_WAIT_MS)))
    throw new Error('not even an armed queue interrupted');
}

function startsArmed(runner: ExperimentRunner, family: 'gqi' | 'dqo'): Promise<boolean> {
  return runner.withNic(UnarmedBus, { family }, async (nic, bus) => {
    const armed = await getsTxInterrupt(nic, bus, SHORT_WAIT_MS);
    bus.releaseWrites();
    if (!armed) await requireInterrupt(nic, bus);
    return armed;
  });
}

const armingDetail = (armed: boolean): string =>
  armed
    ? 'a block interrupted before it was first armed'
    : `no interrupt in ${SHORT_WAIT_MS} ms, and one once the block was armed`;

export const gqiArming = experimentOn('gqi-starts-masked', async (runner) => {
  const armed = await startsArmed(runner, 'gqi');
  return yesOrNo(!armed, armingDetail(armed));
});

export const dqoArming = experimentOn('dqo-starts-armed', async (runner) => {
  const armed = await startsArmed(runner, 'dqo');
  return yesOrNo(armed, armingDetail(armed));
});

export const msixAfterReset = experimentOn('reset-clears-msix', (runner) =>
  runner.withNic(MsixOnceBus, {}, async (nic, bus) => {
    await requireInterrupt(nic, bus);
    bus.freezeInterrupts();
    await nic.reset();
    await waitForLink(nic, bus.clock);
    const survived = await getsTxInterrupt(nic, bus, LONG_WAIT_MS);
    const what = survived ? 'an interrupt' : `no interrupt in ${LONG_WAIT_MS} ms`;
    const detail = `${what} after a reset, with MSI-X left alone`;
    return yesOrNo(!survived, detail);
  }),
);
