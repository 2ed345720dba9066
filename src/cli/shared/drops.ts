import { rxDropsOf } from '../../devtools/trace/drops.js';
import type { OpenedNic } from './device.js';
import { count } from './output.js';

/** Frames from the wire that never reached us, by reason. The model's include its wire's. */
export function dropsOf(...devices: readonly OpenedNic[]): Record<string, number> {
  const drops: Record<string, number> = {};
  // `sumCounters` does not fit here, because a model and a real device have different reasons.
  const counted = devices.map(({ nic, model }) => rxDropsOf(nic.stats(), model?.stats()));
  for (const [reason, frames] of counted.flatMap(Object.entries) as [string, number][]) {
    drops[reason] = (drops[reason] ?? 0) + frames;
  }
  return drops;
}

/** The counts that are not zero, as "3 noBuffer, 1 error", or in the words given. */
export function byReason(counts: object, words: Readonly<Record<string, string>> = {}): string {
  return Object.entries(counts as Record<string, number>)
    .filter(([, value]) => value > 0)
    .map(([reason, value]) => `${count(value)} ${words[reason] ?? reason}`)
    .join(', ');
}
