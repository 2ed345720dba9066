import { rxDropsOf } from '../../devtools/trace/drops.js';
import type { OpenedNic } from './device.js';
import { formatCount } from './output.js';

/** Counts the frames that the devices, or a model's wire, dropped before the command saw them. */
export function rxDropsByReason(...devices: readonly OpenedNic[]): Record<string, number> {
  const drops: Record<string, number> = {};
  // `sumCounters` does not fit here, because a model and a real device have different reasons.
  for (const { nic, model } of devices) {
    for (const [reason, frames] of Object.entries(rxDropsOf(nic.stats(), model?.stats())))
      drops[reason] = (drops[reason] ?? 0) + frames;
  }
  return drops;
}

/** Lists the non-zero counts, as "3 noBuffer, 1 error". `words` can replace a reason's name. */
export function describeByReason(
  counts: object,
  words: Readonly<Record<string, string>> = {},
): string {
  return Object.entries(counts as Record<string, number>)
    .filter(([, value]) => value > 0)
    .map(([reason, value]) => `${formatCount(value)} ${words[reason] ?? reason}`)
    .join(', ');
}

export function describeRedated(count: number): string {
  return `The file's format cannot hold the date of ${formatCount(count)} of the packets, which got the nearest date that it can hold.`;
}
