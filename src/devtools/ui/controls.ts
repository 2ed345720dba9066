// What the page can do to a NIC. The page draws whatever list it is given.
import { invalidOption } from '../../util/checks.js';
import type { Fault } from '../../model/faults.js';
import type { Model } from '../../model/model.js';
import type { Nic } from '../../nic/nic.js';

export interface Control {
  readonly id: string;
  readonly label: string;
  /** A `story` is a button for newcomers. A `menu` acts once, and a `setting` has a value. */
  readonly kind: 'story' | 'button' | 'menu' | 'setting';
  readonly choices?: readonly string[];
  readonly value?: string;
}

export interface Handle extends Control {
  /** What using it does, for the timeline. */
  describe(choice: string): string;
  use(choice: string): void;
}

export interface UiCommand {
  readonly id: string;
  readonly choice?: string;
}

type Faulty = Pick<Model, 'fault'>;

const faults: Record<string, Fault[]> = {
  'device asks for a reset': [{ type: 'request-reset' }],
  'silent reset': [{ type: 'silent-reset' }],
  'TX queue stalls': [{ type: 'stall-tx' }],
  'lost interrupt': [{ type: 'lose-interrupt' }],
  '100 bad RX packets': [{ type: 'rx-error', count: 100 }],
  'admin error in a reset': [
    { type: 'admin-error', command: 'createRxQueue' },
    { type: 'request-reset' },
  ],
  'device is unplugged': [{ type: 'remove' }],
};

/** The note comes first, so that in the timeline a cause stands before its effects. */
export function use(
  handles: readonly Handle[],
  { id, choice = '' }: UiCommand,
  note: (text: string) => void,
): void {
  const handle = handles.find((each) => each.id === id);
  if (handle === undefined) throw invalidOption('id', id, 'one of the controls that are on offer');
  if (handle.choices?.includes(choice) === false)
    throw invalidOption(handle.label, choice, `one of ${handle.choices.join(', ')}`);
  note(handle.describe(choice));
  handle.use(choice);
}

export function resetHandle(nic: () => Nic): Handle {
  return {
    id: 'reset',
    label: 'Reset',
    kind: 'button',
    describe: () => 'Reset requested from the page.',
    use: () => requestReset(nic()),
  };
}

export function requestReset(nic: Nic): void {
  // How it ends shows in the NIC's own events.
  nic.reset().catch(() => {});
}

export function faultHandle(model: () => Faulty): Handle {
  return {
    id: 'fault',
    label: 'Fault',
    kind: 'menu',
    choices: Object.keys(faults),
    describe: (choice) => `Fault injected: ${choice}.`,
    use: (choice) => faults[choice]!.forEach((fault) => model().fault(fault)),
  };
}

/** A setting whose choices are the keys of `values`. */
export function setting<T>(
  { id, label, value }: Required<Pick<Control, 'id' | 'label' | 'value'>>,
  values: Record<string, T>,
  apply: (value: T) => void,
): Handle {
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

export function linkHandle(model: () => Faulty, up = true): Handle {
  const types = { up: 'link-up', down: 'link-down' } as const;
  return setting({ id: 'link', label: 'Link', value: up ? 'up' : 'down' }, types, (type) =>
    model().fault({ type }),
  );
}
