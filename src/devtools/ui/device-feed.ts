// The page's feed for a served model: its records, and controls that work with any driver.
import { merge, Subject, takeWhile, type Observable } from 'rxjs';
import type { Fault } from '../../model/faults.js';
import type { ModelServer } from '../../model/server/server.js';
import type { TraceRecord } from '../trace/records.js';
import { linkControl, runUiCommand, type ControlHandler, type UiFeed } from './controls.js';

/** Each choice begins with the fault's type, which is also what `--control` takes. */
const menu: Record<string, Fault> = {
  'stall-tx': { type: 'stall-tx' },
  'lose-interrupt': { type: 'lose-interrupt' },
  'forget-event': { type: 'forget-event' },
  'spurious-interrupts': { type: 'spurious-interrupts' },
  'admin-error in createRxQueue': { type: 'admin-error', command: 'createRxQueue' },
  'admin-delay of 2 s': { type: 'admin-delay', ms: 2000 },
  'slow-reset of 2 s': { type: 'slow-reset', ms: 2000 },
  'miss for 100 ms': { type: 'miss', ms: 100 },
  'hold-tx-completion for 2 s': { type: 'hold-tx-completion', ms: 2000 },
  'reorder-tx, 100 times': { type: 'reorder-tx', count: 100 },
  'reorder-rx, 100 times': { type: 'reorder-rx', count: 100 },
  'invalid-tx-completion': { type: 'invalid-tx-completion' },
  'duplicate-tx-completion': { type: 'duplicate-tx-completion' },
  'invalid-rx-completion': { type: 'invalid-rx-completion' },
  'duplicate-rx-completion': { type: 'duplicate-rx-completion' },
  'rx-error, 100 times': { type: 'rx-error', count: 100 },
  'rx-overlong': { type: 'rx-overlong' },
  'rx-unfinished': { type: 'rx-unfinished' },
  'stall-wire': { type: 'stall-wire' },
  'resume-wire': { type: 'resume-wire' },
  remove: { type: 'remove' },
};

/** `records$` is `observeDevice(server)`, which the caller may share with other readers. */
export function deviceFeed(server: ModelServer, records$: Observable<TraceRecord>): UiFeed {
  const describe = (what: string): string => `Injected from the page: ${what}.`;
  const button = (
    type: 'request-reset' | 'silent-reset' | 'clear',
    label: string,
  ): ControlHandler => ({
    id: type,
    label,
    kind: 'button',
    describe: () => describe(type),
    use: () => server.fault({ type }),
  });
  const controls: ControlHandler[] = [
    button('request-reset', 'Ask for a reset'),
    button('silent-reset', 'Silent reset'),
    button('clear', 'Clear faults'),
    {
      id: 'fault',
      label: 'Fault',
      kind: 'menu',
      choices: Object.keys(menu),
      describe,
      use: (choice) => server.fault(menu[choice]!),
    },
    {
      ...linkControl(() => server),
      // Standard input and a scenario can change the link too.
      get value() {
        return server.snapshot().linkUp ? 'up' : 'down';
      },
    },
  ];
  const notes$ = new Subject<TraceRecord>();
  return {
    // The page's server writes an `end` record of its own.
    records$: merge(records$, notes$).pipe(takeWhile(({ type }) => type !== 'end')),
    controls,
    command(command) {
      const { at } = server.snapshot();
      runUiCommand(controls, command, (text) => notes$.next({ type: 'note', at, text }));
    },
  };
}
