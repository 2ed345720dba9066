import type { ModelStats } from '../../model/core.js';
import type { NicStats } from '../../nic/stats.js';

/**
 * Frames from the wire that never reached the application, by reason. Without a model to ask, the
 * device's share is as it last reported it, up to a second ago.
 */
export function rxDropsOf({ rx, device }: NicStats, model?: ModelStats): Record<string, number> {
  const inDevice = model?.dropped ?? {
    noBuffer: device.rxNoBufferDrops,
    tooLong: device.rxOversizeDrops,
    badChecksum: device.rxChecksumDrops,
  };
  return Object.fromEntries([inDevice, rx.dropped].flatMap(Object.entries));
}
