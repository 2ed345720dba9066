import type { ModelStats } from '../../model/core.js';
import type { NicStats } from '../../nic/stats.js';

/**
 * Counts received frames that never reached the application, by reason. Without `model`, the
 * device's own drops come from its last statistics report, which is up to a second old.
 */
export function rxDropsOf({ rx, device }: NicStats, model?: ModelStats): Record<string, number> {
  const inDevice = model?.dropped ?? {
    noBuffer: device.rxNoBufferDrops,
    tooLong: device.rxOversizeDrops,
    badChecksum: device.rxChecksumDrops,
  };
  return Object.fromEntries([inDevice, rx.dropped].flatMap(Object.entries));
}
