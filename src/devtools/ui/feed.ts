import { merge, Subject, takeUntil, ignoreElements, endWith, type Observable } from 'rxjs';
import type { Model } from '../../model/model.js';
import type { Nic } from '../../nic/nic.js';
import { observe } from '../trace/observe.js';
import type { TraceRecord } from '../trace/records.js';
import { nicControls, runUiCommand, type Control, type UiCommand } from './controls.js';

/** The page's interface to a live NIC: records come out, and commands go in. */
export interface UiFeed {
  /** Completes when there is nothing more to show. */
  readonly records$: Observable<TraceRecord>;
  readonly controls: readonly Control[];
  /** Throws if the command is not one that `controls` offers. */
  command(command: UiCommand): void;
}

/** Creates the feed for a NIC that the application opened, as opposed to the demo's NIC. */
export function nicFeed(
  nic: Nic,
  model: Pick<Model, 'fault' | 'stats'> | undefined,
  hasControls: boolean,
): UiFeed {
  const notes$ = new Subject<TraceRecord>();
  const closed$ = nic.state$.pipe(ignoreElements(), endWith(undefined));
  const controls = hasControls ? nicControls(nic, model) : [];
  return {
    records$: merge(observe(nic, { model }), notes$.pipe(takeUntil(closed$))),
    controls,
    command(command) {
      const { at } = nic.snapshot();
      runUiCommand(controls, command, (text) => notes$.next({ type: 'note', at, text }));
    },
  };
}
