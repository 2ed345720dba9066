// The demo that `gvnic ui` and the standalone page run: a forwarder on the model, with controls.
import { ReplaySubject, type Observable } from 'rxjs';
import { systemClock } from '../../../util/clock.js';
import { toError } from '../../../util/errors.js';
import { machines } from '../../../model/machines.js';
import { formats } from '../../../protocol/formats.js';
import { observe } from '../../trace/observe.js';
import type { TraceRecord } from '../../trace/records.js';
import { faultControl, linkControl, requestReset, settingControl } from '../controls.js';
import { runUiCommand, type ControlHandler, type UiCommand, type UiFeed } from '../controls.js';
import { FaultMenu } from '../fault-menu.js';
import {
  startForwarder,
  type DemoForwarder,
  type DemoOptions,
  type DemoRates,
} from './forwarder.js';

const RATE_CHOICES = {
  arriving: { off: 0, '1,000/s': 1000, '5,000/s': 5000 },
  consuming: { fast: Infinity, '200/s': 200, '20/s': 20 },
  leaving: { fast: 100_000, '200/s': 200, '20/s': 20 },
};
/** Delays added to the model, whose resets otherwise take a few milliseconds: too fast to watch. */
const SLOW_MOTION = { resetMs: 500, commandMs: 80 };
/** The number of records replayed, so that a subscriber just after the start misses none. */
const REPLAYED_RECORDS = 512;

export class Demo implements UiFeed {
  readonly #records = new ReplaySubject<TraceRecord>(REPLAYED_RECORDS);
  readonly records$: Observable<TraceRecord> = this.#records.asObservable();
  readonly controls: readonly ControlHandler[];

  readonly #rates: DemoRates = {
    arriving: 1000,
    leaving: RATE_CHOICES.leaving.fast,
    consuming: RATE_CHOICES.consuming.fast,
    paused: false,
  };
  #options: DemoOptions;
  #forwarder!: DemoForwarder;
  readonly #faults = new FaultMenu(() => this.#forwarder.model);
  #slowMotion = true;
  /** A promise chain that keeps one reopening of the NIC from overlapping the next. */
  #reopening = Promise.resolve();

  static async start(options: DemoOptions = {}): Promise<Demo> {
    const demo = new Demo(options);
    await demo.#open();
    return demo;
  }

  private constructor(options: DemoOptions) {
    this.#options = options;
    this.controls = [...this.#storyButtons(), ...this.#settings(), faultControl(this.#faults)];
  }

  command(command: UiCommand): void {
    runUiCommand(this.controls, command, (text) => this.#addNote(text));
  }

  async close(): Promise<void> {
    await this.#reopening;
    await this.#forwarder.close();
    this.#records.complete();
  }

  #storyButtons(): ControlHandler[] {
    const slowWireNote = 'The outgoing wire slows to 200 frames a second.';
    return [
      storyButton('backpressure', 'Cause backpressure', slowWireNote, () => {
        this.#ensureTraffic();
        this.#choose('wire', '200/s');
      }),
      storyButton('reset', 'Reset mid-traffic', 'Reset requested from the page.', () => {
        this.#ensureTraffic();
        requestReset(this.#forwarder.nic);
      }),
      reopening(
        storyButton('normal', 'Back to normal', 'Speeds and the link are back to normal.', () => {
          if (this.#forwarder.nic.state === 'failed') this.#reopen({});
          this.#choose('traffic', '1,000/s');
          this.#choose('consumer', 'fast');
          this.#choose('wire', 'fast');
          this.#choose('link', 'up');
        }),
      ),
    ];
  }

  #settings(): ControlHandler[] {
    const setRate = (key: keyof typeof RATE_CHOICES) => (rate: number) => (this.#rates[key] = rate);
    const { machine, queues = 1 } = this.#options;
    const { format = machine ? machines[machine].format : 'dqo-rda' } = this.#options;
    const choicesOf = <T extends string | number>(...values: T[]): Record<string, T> =>
      Object.fromEntries(values.map((value) => [String(value), value]));
    return [
      reopening(
        settingControl('format', 'Format', format, choicesOf(...formats), (format) =>
          this.#reopen({ format }),
        ),
      ),
      reopening(
        settingControl('queues', 'Queues', `${queues}`, choicesOf(1, 2, 4, 16, queues), (queues) =>
          this.#reopen({ queues }),
        ),
      ),
      settingControl('traffic', 'Traffic', '1,000/s', RATE_CHOICES.arriving, setRate('arriving')),
      settingControl('consumer', 'Consumer', 'fast', RATE_CHOICES.consuming, setRate('consuming')),
      settingControl('wire', 'Wire out', 'fast', RATE_CHOICES.leaving, setRate('leaving')),
      linkControl(() => this.#forwarder.model),
      settingControl('slow', 'Slow motion', 'on', { on: true, off: false }, (on) => {
        this.#slowMotion = on;
        this.#applySlowMotion();
      }),
    ];
  }

  #choose(id: string, choice: string): void {
    runUiCommand(this.controls, { id, choice }, () => {});
  }

  #ensureTraffic(): void {
    if (this.#rates.arriving === 0) this.#choose('traffic', '1,000/s');
  }

  async #open(): Promise<void> {
    const { nic, model } = (this.#forwarder = await startForwarder(this.#options, this.#rates));
    this.#faults
      .withOutcomes(observe(nic, { model }))
      .subscribe((record) => this.#records.next(record));
    // Pause the wire during a slow-motion reset, or all frames in flight would finish first.
    nic.state$.subscribe(
      (state) => (this.#rates.paused = this.#slowMotion && state === 'resetting'),
    );
    this.#choose('link', this.controls.find(({ id }) => id === 'link')!.value!);
    this.#applySlowMotion();
  }

  #reopen(changes: DemoOptions): void {
    this.#reopening = this.#reopening
      .then(async () => {
        await this.#forwarder.close();
        this.#options = { ...this.#options, ...changes };
        await this.#open();
      })
      .catch((error: unknown) => this.#addNote(toError(error).message));
  }

  #applySlowMotion(): void {
    const { model } = this.#forwarder;
    model.fault({ type: 'clear' });
    if (!this.#slowMotion) return;
    model.fault({ type: 'slow-reset', every: 1, ms: SLOW_MOTION.resetMs });
    model.fault({ type: 'admin-delay', every: 1, ms: SLOW_MOTION.commandMs });
  }

  #addNote(text: string): void {
    this.#records.next({ type: 'note', at: systemClock.now(), text });
  }
}

/** Marks a control as one that can replace a failed NIC. */
function reopening(control: ControlHandler): ControlHandler {
  return Object.assign(control, { reopens: true } as const);
}

function storyButton(id: string, label: string, note: string, use: () => void): ControlHandler {
  return { id, label, kind: 'story', describe: () => note, use };
}
