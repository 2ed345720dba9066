// Records a chaos run: its plan, the main NIC's records, each action and strike, and the verdict.
import type { Fault } from '../../../model/faults.js';
import { observe } from '../../trace/observe.js';
import type { ChaosPlanNote, NoteRecord, TraceRecord } from '../../trace/records.js';
import type { Dut } from '../dut.js';
import type { Stage } from '../stage.js';
import { describeAction } from './action-text.js';
import type { ChaosAction } from './actions.js';
import type { ChaosPlan } from './plan.js';

/** The cap on a trace, since a run that hangs goes on for minutes of virtual time. */
const MAX_RECORDS = 20_000;
const SAMPLE_MS = 10;

type NoteFields = Omit<NoteRecord, 'type' | 'at'>;

export class ChaosTracer {
  readonly #plan: ChaosPlan;
  readonly #actions: readonly { readonly number: number; readonly action: ChaosAction }[];
  readonly #records: TraceRecord[] = [];
  /** The records after the cap. Notes go on, so that the summary of the run stays whole. */
  readonly #lateNotes: NoteRecord[] = [];
  #missing = 0;
  #actionsBegun = 0;
  /** The number of the action that injected each fault, until that fault strikes. */
  readonly #armed = new Map<Fault, number>();
  #now = (): number => 0;

  /** `numbers` are the indexes of the plan's actions that the run performs, in order. */
  constructor(plan: ChaosPlan, numbers: readonly number[]) {
    this.#plan = plan;
    this.#actions = numbers.map((number) => ({ number, action: plan.actions[number]! }));
  }

  start({ nic, model, clock }: Stage, duts: readonly Dut[]): void {
    this.#now = () => clock.now();
    for (const { core } of duts) core.onStrike = (fault) => this.#noteStrike(fault);
    observe(nic, { model, intervalMs: SAMPLE_MS }).subscribe((record) => {
      if (this.#records.length < MAX_RECORDS) this.#records.push(record);
      else this.#missing++;
    });
    const plan: ChaosPlanNote = {
      seed: this.#plan.options.seed ?? 0,
      devices: duts.map(describeDevice),
      actions: this.#actions.map(({ number, action }) => ({
        number,
        text: describeAction(action),
        isFault: action.do === 'fault',
      })),
    };
    // The plan goes right after the `info` record, so that the page has it from the probe on.
    const text = `Chaos seed ${plan.seed} begins.`;
    this.#records.splice(1, 0, { type: 'note', at: this.#records[0]!.at, text, plan });
  }

  /** Adds a note. A run announces each of its actions with a note that is the action's JSON. */
  note(text: string): void {
    const next = this.#actions[this.#actionsBegun];
    if (next === undefined || text !== JSON.stringify(next.action)) return this.#addNote({ text });
    this.#actionsBegun++;
    if (next.action.do === 'fault') this.#armed.set(next.action.fault, next.number);
    this.#addNote({ text, began: next.number });
  }

  finish(failure: Error | undefined): TraceRecord[] {
    const records = [...this.#records];
    const missing = this.#missing;
    if (missing > 0) {
      const text = `${missing} records are missing from here on: a chaos trace keeps its first ${MAX_RECORDS}.`;
      records.push({ type: 'note', at: records.at(-1)!.at, text, missing }, ...this.#lateNotes);
    }
    const at = records.at(-1)?.at ?? 0;
    const app = this.#plan.options.app ? ', and so did the app' : '';
    const text = failure?.message ?? `The driver kept all its promises${app}.`;
    return [...records, { type: 'note', at, text, passed: !failure }, { type: 'end', at }];
  }

  #noteStrike(fault: Fault): void {
    const number = this.#armed.get(fault);
    if (number === undefined) return;
    this.#armed.delete(fault);
    this.#addNote({
      text: `The fault of action ${number}, ${fault.type}, strikes.`,
      struck: number,
    });
  }

  #addNote(fields: NoteFields): void {
    const note = { type: 'note', at: this.#now(), ...fields } as const;
    (this.#records.length < MAX_RECORDS ? this.#records : this.#lateNotes).push(note);
  }
}

function describeDevice({ name, nic, core }: Dut): ChaosPlanNote['devices'][number] {
  const { format, mtu, polled } = nic!.info;
  const pairs = nic!.rx.length;
  const facts = [
    format,
    `${pairs} queue ${pairs === 1 ? 'pair' : 'pairs'}`,
    `MTU ${mtu}`,
    polled ? 'polled' : 'with interrupts',
  ];
  return { name, text: facts.join(', '), quirks: [...core.context.spec.quirks] };
}
