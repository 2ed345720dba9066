import { distinct, endWith, ignoreElements, mergeMap, startWith, takeUntil } from 'rxjs';
import type { Observable } from 'rxjs';
import type { RxBurst } from '../streams/rx/burst.js';
import { checkNic, type Nic } from './nic.js';

/** Merges the bursts of all RX queues, even those added later. It ends as `packets$` does. */
export function burstsOf(nic: Nic): Observable<RxBurst> {
  const ended$ = checkNic('burstsOf', nic).rx[0]!.bursts$.pipe(ignoreElements(), endWith(true));
  return nic.state$.pipe(
    takeUntil(ended$),
    startWith(nic.state),
    mergeMap(() => nic.rx),
    distinct(),
    mergeMap(({ bursts$ }) => bursts$),
  );
}
