// The controls with which the page acts on a NIC. The page draws whatever list it is given.
import type { Observable } from 'rxjs';
import { invalidOption } from '../../util/checks.js';
import type { Model } from '../../model/model.js';
import type { Nic } from '../../nic/nic.js';
import type { TraceRecord } from '../trace/records.js';
import type { FaultMenu } from './fault-menu.js';

export interface Control {
  readonly id: string;
  readonly label: string;
  /** A `story` button starts a demo scenario. A `menu` acts once, and a `setting` keeps a value. */
  readonly kind: 'story' | 'button' | 'menu' | 'setting';
  readonly choices?: readonly string[];
  readonly value?: string;
  /** Set if the control can replace a failed NIC. No other control works on a failed NIC. */
  readonly reopens?: true;
}

export interface ControlHandler extends Control {
  /** Returns the note that the timeline shows when the control is used. */
  describe(choice: string): string;
  use(choice: string): void;
}

export interface UiCommand {
  readonly id: string;
  readonly choice?: string;
}

/** The page's interface to a live NIC: records come out, and commands go in. */
export interface UiFeed {
  /** Completes when there is nothing more to show. */
  readonly records$: Observable<TraceRecord>;
  readonly controls: readonly Control[];
  /** Throws if the command is not one that `controls` offers. */
  command(command: UiCommand): void;
}

type FaultInjector = Pick<Model, 'fault'>;

/** Carries out a command. It adds the note first, so the timeline shows cause before effect. */
export function runUiCommand(
  handlers: readonly ControlHandler[],
  { id, choice = '' }: UiCommand,
  note: (text: string) => void,
): void {
  const handler = handlers.find((each) => each.id === id);
  if (handler === undefined) throw invalidOption('id', id, 'one of the controls that are on offer');
  if (handler.choices?.includes(choice) === false)
    throw invalidOption(handler.label, choice, `one of ${handler.choices.join(', ')}`);
  note(handler.describe(choice));
  handler.use(choice);
}

export function nicControls(
  nic: Nic,
  model: FaultInjector | undefined,
  faults: FaultMenu | undefined,
): ControlHandler[] {
  const describe = (): string => 'Reset requested from the page.';
  const linkUp = !nic.snapshot().states.includes('nic.running.link.down');
  return [
    { id: 'reset', label: 'Reset', kind: 'button', describe, use: () => requestReset(nic) },
    ...(model ? [linkControl(() => model, linkUp)] : []),
    ...(faults ? [faultControl(faults)] : []),
  ];
}

export function requestReset(nic: Nic): void {
  // A failed reset reaches the page through the NIC's events, so the rejection is ignored.
  nic.reset().catch(() => {});
}

export function faultControl(faults: FaultMenu): ControlHandler {
  return {
    id: 'fault',
    label: 'Fault',
    kind: 'menu',
    choices: faults.choices,
    describe: (choice) => `Fault injected: ${choice}.`,
    use: (choice) => faults.inject(choice),
  };
}

/** Creates a setting whose choices are the keys of `values`. */
export function settingControl<T>(
  id: string,
  label: string,
  value: string,
  values: Record<string, T>,
  apply: (value: T) => void,
): ControlHandler {
  return {
    id,
    label,
    kind: 'setting',
    choices: Object.keys(values),
    get value() {
      return value;
    },
    describe: (choice) => `${label} set to ${choice}.`,
    use(choice) {
      value = choice;
      apply(values[choice]!);
    },
  };
}

export function linkControl(model: () => FaultInjector, up = true): ControlHandler {
  const types = { up: 'link-up', down: 'link-down' } as const;
  return settingControl('link', 'Link', up ? 'up' : 'down', types, (type) =>
    model().fault({ type }),
  );
}
