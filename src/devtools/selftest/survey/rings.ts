// Whether the device takes the largest rings that it advertises.
import { hasCode } from '../../../util/errors.js';
import { datagramsToSelf } from '../frames.js';
import type { Experiment } from './bench.js';
import { seen } from './findings.js';
import { WatchedBus } from './watched-bus.js';

const FRAMES = 16;

export const largestRings: Experiment = {
  settles: ['largest-rings-work'],
  run: (bench) =>
    bench.visit(WatchedBus, { expectsResets: true }, async (nic) => {
      const { txRingSizes, rxRingSizes } = nic.capabilities;
      const rings = `${nic.info.format} rings of ${txRingSizes.max} and ${rxRingSizes.max}`;
      try {
        await nic.configure({ txRingSize: txRingSizes.max, rxRingSize: rxRingSizes.max });
      } catch (error) {
        // Anything else, such as too few hugepages, is not the device's doing.
        if (!hasCode(error, 'admin-refused')) throw error;
        return { 'largest-rings-work': seen(false, `${rings}: ${(error as Error).message}`) };
      }
      const { sent } = await nic.sendAll(datagramsToSelf(nic.info, FRAMES));
      return { 'largest-rings-work': seen(sent > 0, `${rings} sent ${sent} of ${FRAMES} frames`) };
    }),
};
