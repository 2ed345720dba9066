// Distinguishes a subscription that feeds a consumer from one that only signals, such as the
// notifier of `takeUntil`. Some operator between a notifier and the consumer never gets a value.
import {
  beforeNextValue,
  belongsToOperator,
  chainOf,
  type AnySubscriber,
} from '../../util/rxjs-internals.js';

/** Whether each watched subscriber has had a value. */
const hasHadValue = new WeakMap<AnySubscriber, boolean>();

/** Records the first value at each operator from `subscriber` on. Later values cost nothing. */
export function watchForValues(subscriber: AnySubscriber): void {
  for (const link of chainOf(subscriber)) {
    // If this link is watched already, so is the rest of the chain.
    if (hasHadValue.has(link) || !belongsToOperator(link)) return;
    hasHadValue.set(link, false);
    beforeNextValue(link, () => hasHadValue.set(link, true));
  }
}

/** Returns false if no value from `subscriber` can have reached the end of its chain. */
export function hasPassedValues(subscriber: AnySubscriber): boolean {
  return chainOf(subscriber).every((link) => hasHadValue.get(link) !== false);
}
