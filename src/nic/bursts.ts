import { distinct, endWith, ignoreElements, mergeMap, startWith, takeUntil } from 'rxjs';
import type { Observable } from 'rxjs';
import type { RxBurst } from '../streams/rx/burst.js';
import { checkNic, type Nic } from './nic.js';

/**
 * Returns the bursts of all the NIC's RX queues as one stream, including queues that `configure`
 * adds later. The stream completes when the NIC closes, and errors if the NIC fails.
 */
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
