// The faults that the page can inject, and the notes that say what came of each.
import { concatMap, type Observable } from 'rxjs';
import type { Fault } from '../../model/faults.js';
import type { Model } from '../../model/model.js';
import { describeDuration } from '../trace/event-text.js';
import type { SampleRecord, TraceRecord } from '../trace/records.js';

interface MenuEntry {
  /** The model's faults. The entry has struck when the first of them has. */
  readonly faults: readonly [Fault, ...Fault[]];
  /** Whether the fault lasts until the driver resets the device, however long that takes. */
  readonly needsReset: boolean;
}

const entries: Record<string, MenuEntry> = {
  'device asks for a reset': { faults: [{ type: 'request-reset' }], needsReset: true },
  'silent reset': { faults: [{ type: 'silent-reset' }], needsReset: true },
  'TX queue stalls': { faults: [{ type: 'stall-tx' }], needsReset: true },
  'lost interrupt': { faults: [{ type: 'lose-interrupt' }], needsReset: false },
  '100 bad RX packets': { faults: [{ type: 'rx-error', count: 100 }], needsReset: false },
  'admin error in a reset': {
    faults: [{ type: 'admin-error', command: 'createRxQueue' }, { type: 'request-reset' }],
    needsReset: true,
  },
  'device is unplugged': { faults: [{ type: 'remove' }], needsReset: true },
};

/** How long a fault is watched before it is called harmless: longer than the watchdog's interval. */
const WATCH_MS = 1500;

type FaultyModel = Pick<Model, 'fault' | 'stats'>;

export class FaultMenu {
  readonly choices = Object.keys(entries);
  readonly #model: () => FaultyModel;
  #watches: FaultWatch[] = [];
  #lastSample: SampleRecord | undefined;

  constructor(model: () => FaultyModel) {
    this.#model = model;
  }

  inject(choice: string): void {
    const model = this.#model();
    this.#watches.push(new FaultWatch(choice, model, this.#lastSample));
    for (const fault of entries[choice]!.faults) model.fault(fault);
  }

  /** Passes a NIC's records on, and adds a note when the outcome of an injected fault is known. */
  withOutcomes(records$: Observable<TraceRecord>): Observable<TraceRecord> {
    return records$.pipe(
      concatMap((record) => {
        if (record.type === 'sample') this.#lastSample = record;
        const notes = this.#watches.flatMap((watch) => watch.follow(record) ?? []);
        this.#watches = this.#watches.filter(({ isDone }) => !isDone);
        return [record, ...notes.map((text) => ({ type: 'note', at: record.at, text }) as const)];
      }),
    );
  }
}

/** Follows one injected fault through the NIC's records. */
class FaultWatch {
  isDone = false;
  readonly #choice: string;
  readonly #countStrikes: () => number;
  readonly #before: SampleRecord | undefined;
  /** The number of strikes so far, and the time of the first sample that had that number. */
  #strikes: { readonly count: number; readonly at: number } | undefined;
  #reset: { readonly cause: string; readonly at: number; attempts: number } | undefined;
  #hasSaidArmed = false;

  constructor(choice: string, model: FaultyModel, before: SampleRecord | undefined) {
    const total = (): number => model.stats().struck?.[entries[choice]!.faults[0].type] ?? 0;
    const earlier = total();
    this.#choice = choice;
    this.#countStrikes = () => total() - earlier;
    this.#before = before;
  }

  /** Returns a note's text, if the record settles what came of the fault. */
  follow(record: TraceRecord): string | undefined {
    if (record.type === 'reset' && this.#reset) this.#reset.attempts++;
    if (record.type === 'sample') return this.#reset ? undefined : this.#followSample(record);
    if (record.type !== 'transition') return undefined;
    const { state, cause = 'unknown', at } = record;
    if (state === 'failed') return this.#conclude('the NIC has failed.');
    if (state === 'closing')
      return this.#conclude('the NIC was closed before the outcome was known.');
    if (state === 'resetting') this.#reset ??= { cause, at, attempts: 0 };
    const reset = this.#reset;
    if (state !== 'running' || reset === undefined) return undefined;
    this.#reset = undefined;
    if (this.#countStrikes() === 0) return undefined;
    const times = reset.attempts > 1 ? ` ${reset.attempts} times` : '';
    return this.#conclude(
      `the driver reset the device${times} (${reset.cause}), and ran again after ${describeDuration(at - reset.at)}.`,
    );
  }

  #followSample(sample: SampleRecord): string | undefined {
    const count = this.#countStrikes();
    if (count !== this.#strikes?.count) this.#strikes = { count, at: sample.at };
    if (sample.at - this.#strikes.at < WATCH_MS) return undefined;
    if (count > 0) {
      if (entries[this.#choice]!.needsReset) return undefined;
      const times = count === 1 ? 'once' : `${count} times`;
      return this.#conclude(`it struck ${times}, and needed no reset. ${this.#dropsUpTo(sample)}`);
    }
    if (this.#hasSaidArmed) return undefined;
    this.#hasSaidArmed = true;
    return `The fault “${this.#choice}” has not struck yet. It needs traffic to act on.`;
  }

  #dropsUpTo({ rxDropped }: SampleRecord): string {
    const drops = Object.entries(rxDropped).flatMap(([reason, total]) => {
      const count = total - (this.#before?.rxDropped[reason] ?? 0);
      return count > 0 ? `${count} (${reason})` : [];
    });
    return drops.length > 0
      ? `RX dropped ${drops.join(', ')} meanwhile.`
      : 'RX dropped nothing meanwhile.';
  }

  #conclude(outcome: string): string {
    this.isDone = true;
    return `After the fault “${this.#choice}”: ${outcome}`;
  }
}
