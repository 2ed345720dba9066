import { merge, Subject, takeUntil, ignoreElements, endWith, type Observable } from 'rxjs';
import type { Model } from '../../model/model.js';
import type { Nic } from '../../nic/nic.js';
import { observe } from '../trace/observe.js';
import type { TraceRecord } from '../trace/records.js';
import {
  faultHandle,
  linkHandle,
  resetHandle,
  use,
  type UiCommand,
  type Control,
} from './controls.js';

/** A live NIC, as the page sees it. */
export interface UiFeed {
  /** Completes when there is nothing more to show. */
  readonly records$: Observable<TraceRecord>;
  readonly controls: readonly Control[];
  /** Throws if the command is not one that `controls` offers. */
  command(command: UiCommand): void;
}

/** The feed of a NIC that belongs to someone else. */
export function feedOf(
  nic: Nic,
  model: Pick<Model, 'fault' | 'stats'> | undefined,
  controlled: boolean,
): UiFeed {
  const notes$ = new Subject<TraceRecord>();
  const closed$ = nic.state$.pipe(ignoreElements(), endWith(undefined));
  const linkUp = !nic.snapshot().states.includes('nic.running.link.down');
  const onModel = model ? [linkHandle(() => model, linkUp), faultHandle(() => model)] : [];
  const controls = controlled ? [resetHandle(() => nic), ...onModel] : [];
  return {
    records$: merge(observe(nic, { model }), notes$.pipe(takeUntil(closed$))),
    controls,
    command(command) {
      const { at } = nic.snapshot();
      use(controls, command, (text) => notes$.next({ type: 'note', at, text }));
    },
  };
}
