// Lists a device's faults with what came of each, and its findings about the driver.
import type { DeviceRecord } from '../../../src/devtools/trace/device-records.js';

export interface Incident {
  readonly kind: 'fault' | 'violation' | 'warning';
  readonly name: string;
  /** The index and the time of the record that `text` comes from. */
  readonly index: number;
  readonly at: number;
  readonly text: string;
  /** How many violations of this name there have been. `text` is from the first. */
  readonly count: number;
}

/** Keeps one entry for each type of fault and each name of a finding. */
export class IncidentList {
  readonly #entries = new Map<string, Incident>();

  get newestFirst(): Incident[] {
    return [...this.#entries.values()].toSorted((a, b) => b.index - a.index);
  }

  push(record: DeviceRecord, index: number): void {
    const { at } = record;
    if (record.type === 'violation' || record.type === 'warning') {
      const { type: kind, name, detail: text } = record;
      // The first violation is the one to read, since later ones often follow from it.
      const first = this.#entries.get(`${kind} ${name}`) ?? {
        kind,
        name,
        index,
        at,
        text,
        count: 0,
      };
      this.#entries.set(`${kind} ${name}`, { ...first, count: first.count + 1 });
    } else if (record.type === 'fault' || record.type === 'reaction') {
      const name = record.fault;
      const text = record.type === 'fault' ? record.detail : `It has struck. ${record.text}`;
      this.#entries.set(`fault ${name}`, { kind: 'fault', name, index, at, text, count: 1 });
    }
  }
}
