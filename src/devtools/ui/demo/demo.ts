// What `gvnic ui` and the self-contained page run: a forwarder on the model, with controls.
import { ReplaySubject, type Observable } from 'rxjs';
import { systemClock } from '../../../util/clock.js';
import { toError } from '../../../util/errors.js';
import type { NicOptions } from '../../../nic/options.js';
import { formats } from '../../../protocol/formats.js';
import { observe } from '../../trace/observe.js';
import type { TraceRecord } from '../../trace/records.js';
import {
  faultHandle,
  linkHandle,
  requestReset,
  setting,
  use,
  type UiCommand,
  type Handle,
} from '../controls.js';
import type { UiFeed } from '../feed.js';
import { startForwarder, type Forwarder, type Speeds } from './forwarder.js';

const traffic = { off: 0, '1,000/s': 1000, '5,000/s': 5000 };
const consumer = { fast: Infinity, '200/s': 200, '20/s': 20 };
const wire = { fast: 100_000, '200/s': 200, '20/s': 20 };
/** A reset of the model takes a few milliseconds, which is too fast to watch. */
const SLOW_MOTION = { resetMs: 500, commandMs: 80 };
/** Enough for subscribers that come just after the start. */
const REPLAYED = 512;

export class Demo implements UiFeed {
  readonly #records = new ReplaySubject<TraceRecord>(REPLAYED);
  readonly records$: Observable<TraceRecord> = this.#records.asObservable();
  readonly controls: readonly Handle[];

  readonly #speeds: Speeds = {
    arriving: 1000,
    leaving: wire.fast,
    consuming: consumer.fast,
    paused: false,
  };
  #options: NicOptions;
  #forwarder!: Forwarder;
  #slowMotion = true;
  /** Changes of device happen one after another. */
  #changing = Promise.resolve();

  static async start(options: NicOptions = {}): Promise<Demo> {
    const demo = new Demo(options);
    await demo.#open();
    return demo;
  }

  private constructor(options: NicOptions) {
    this.#options = options;
    this.controls = [
      ...this.#stories(),
      ...this.#settings(),
      faultHandle(() => this.#forwarder.model),
    ];
  }

  command(command: UiCommand): void {
    use(this.controls, command, (text) => this.#note(text));
  }

  async close(): Promise<void> {
    await this.#changing;
    await this.#forwarder.close();
    this.#records.complete();
  }

  #stories(): Handle[] {
    const story = (id: string, label: string, told: string, act: () => void): Handle => ({
      id,
      label,
      kind: 'story',
      describe: () => told,
      use: act,
    });
    return [
      story(
        'backpressure',
        'Cause backpressure',
        'The outgoing wire slows to 200 frames a second.',
        () => {
          this.#ensureTraffic();
          this.#set('wire', '200/s');
        },
      ),
      story('reset', 'Reset mid-traffic', 'Reset requested from the page.', () => {
        this.#ensureTraffic();
        requestReset(this.#forwarder.nic);
      }),
      story('normal', 'Back to normal', 'Speeds and the link are back to normal.', () => {
        if (this.#forwarder.nic.state === 'failed') this.#reopen({});
        this.#set('traffic', '1,000/s');
        this.#set('consumer', 'fast');
        this.#set('wire', 'fast');
        this.#set('link', 'up');
      }),
    ];
  }

  #settings(): Handle[] {
    const speeds = this.#speeds;
    const { format = 'dqo-rda', queues = 1 } = this.#options;
    const named = <T extends string | number>(...values: T[]): Record<string, T> =>
      Object.fromEntries(values.map((value) => [String(value), value]));
    return [
      setting({ id: 'format', label: 'Format', value: format }, named(...formats), (format) =>
        this.#reopen({ format }),
      ),
      setting(
        { id: 'queues', label: 'Queues', value: `${queues}` },
        named(1, 2, 4, 16, queues),
        (queues) => this.#reopen({ queues }),
      ),
      setting({ id: 'traffic', label: 'Traffic', value: '1,000/s' }, traffic, (rate) => {
        speeds.arriving = rate;
      }),
      setting({ id: 'consumer', label: 'Consumer', value: 'fast' }, consumer, (rate) => {
        speeds.consuming = rate;
      }),
      setting({ id: 'wire', label: 'Wire out', value: 'fast' }, wire, (rate) => {
        speeds.leaving = rate;
      }),
      linkHandle(() => this.#forwarder.model),
      setting({ id: 'slow', label: 'Slow motion', value: 'on' }, { on: true, off: false }, (on) => {
        this.#slowMotion = on;
        this.#pace();
      }),
    ];
  }

  #set(id: string, choice: string): void {
    use(this.controls, { id, choice }, () => {});
  }

  #ensureTraffic(): void {
    if (this.#speeds.arriving === 0) this.#set('traffic', '1,000/s');
  }

  async #open(): Promise<void> {
    const { nic, model } = (this.#forwarder = await startForwarder(this.#options, this.#speeds));
    observe(nic, { model }).subscribe((record) => this.#records.next(record));
    // Pause the wire during a slow-motion reset, or all frames in flight would finish first.
    nic.state$.subscribe(
      (state) => (this.#speeds.paused = this.#slowMotion && state === 'resetting'),
    );
    this.#set('link', this.controls.find(({ id }) => id === 'link')!.value!);
    this.#pace();
  }

  #reopen(changes: NicOptions): void {
    this.#changing = this.#changing
      .then(async () => {
        await this.#forwarder.close();
        this.#options = { ...this.#options, ...changes };
        await this.#open();
      })
      .catch((error: unknown) => this.#note(toError(error).message));
  }

  #pace(): void {
    const { model } = this.#forwarder;
    model.fault({ type: 'clear' });
    if (!this.#slowMotion) return;
    model.fault({ type: 'slow-reset', every: 1, ms: SLOW_MOTION.resetMs });
    model.fault({ type: 'admin-delay', every: 1, ms: SLOW_MOTION.commandMs });
  }

  #note(text: string): void {
    this.#records.next({ type: 'note', at: systemClock.now(), text });
  }
}
