// Tells a subscription that feeds a consumer from one that only signals, such as the notifier of
// `takeUntil`. Both lead to the consumer, but some operator on the notifier's way never gets a value.
import {
  beforeNextValue,
  belongsToOperator,
  chainOf,
  type AnySubscriber,
} from '../../util/rxjs-internals.js';

/** Whether each watched subscriber has had a value. */
const hasHadValue = new WeakMap<AnySubscriber, boolean>();

/** Notes the first value that reaches each operator from `subscriber` on. Later values cost nothing. */
export function watchForValues(subscriber: AnySubscriber): void {
  for (const link of chainOf(subscriber)) {
    // The rest of the chain was watched along with this subscriber.
    if (hasHadValue.has(link) || !belongsToOperator(link)) return;
    hasHadValue.set(link, false);
    beforeNextValue(link, () => hasHadValue.set(link, true));
  }
}

/** False if no value from `subscriber` can have reached the end of its chain. */
export function hasPassedValues(subscriber: AnySubscriber): boolean {
  return chainOf(subscriber).every((link) => hasHadValue.get(link) !== false);
}
