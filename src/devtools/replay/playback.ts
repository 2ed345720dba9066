import { setImmediate as nextTurn } from 'node:timers/promises';
import type { CompiledFilter } from '../../packet/filter/compile.js';
import type { CapturedFrame } from '../../capture/reader.js';
import type { Nic } from '../../nic/nic.js';
import { frameProblem } from '../../hw/datapath/frames.js';
import { isBytes } from '../../util/bytes.js';
import { ETHERNET_HEADER } from '../../packet/ethernet.js';
import { hasCode } from '../../util/errors.js';
import type { Ending } from './stop-controller.js';
import { Input } from './input.js';
import { MEMORY_BYTES } from './loop-cache.js';
import type { OriginalTimes } from './original-times.js';
import { forSegmentation, type Oversize } from '../../packet/oversize.js';
import { Pacer, type Pace } from './pacer.js';
import type { Rewriter } from '../../packet/rewrite/rewrite.js';
import type { Sender } from './sender.js';
import { addSkips, NO_SKIPS, totalCount, type Skips } from './counts.js';

const CAUGHT_BY_RESET = 32;

type Sendable = Uint8Array | Oversize;

interface Run {
  readonly nic: Nic;
  readonly sender: Sender;
  readonly rewriter: Rewriter | undefined;
  readonly pacer: Pacer | undefined;
}

export interface PlaybackOptions {
  readonly files: readonly string[];
  /** `Infinity` for an endless loop. */
  readonly loop: number;
  readonly count: number | undefined;
  readonly resetEvery: number | undefined;
  /** Without one, as fast as the device will go. */
  readonly pace: Pace | undefined;
  readonly filter: CompiledFilter | undefined;
  /** Is told the time of each frame, for --keep-times. */
  readonly times: OriginalTimes | undefined;
  /** Ends the frames early, and takes their errors, so that those in flight are still counted. */
  readonly ending: Ending;
}

/** The frames to send, over all files and passes, and the count of what was left out. */
export class Playback {
  /** Frames handed to the NIC. */
  frames = 0;
  /** Those of them that the device was to cut up. */
  segmented = 0;
  /** When the first was handed over, by `performance.now()`. */
  startedAt: number | undefined;
  readonly inputs: readonly Input[];

  readonly #options: PlaybackOptions;
  /** All but those of the open reader, and the refused. */
  #skips = { ...NO_SKIPS };
  /** Packets that the driver would not segment. They are in the cache, and refused in each pass. */
  #refused = 0;
  #passesDone = 0;
  #current = 0;

  /** Fails before anything is sent, if one of the files is no capture. */
  static async open(options: PlaybackOptions): Promise<Playback> {
    const { files, loop, times, ending } = options;
    const cache = loop > 1 ? { room: MEMORY_BYTES, exactTimes: times !== undefined } : undefined;
    const inputs = await Promise.all(files.map((file) => Input.create(file, ending.signal, cache)));
    for (const input of inputs.slice(1)) await input.check();
    await inputs[0]!.startPass();
    return new Playback(inputs, options);
  }

  private constructor(inputs: readonly Input[], options: PlaybackOptions) {
    this.inputs = inputs;
    this.#options = options;
  }

  get skips(): Skips {
    const own = addSkips(this.#skips, { tooLong: this.#refused });
    return addSkips(own, this.inputs[this.#current]!.reader?.skipped ?? NO_SKIPS);
  }

  /** Packets, whether handed over or skipped. */
  get read(): number {
    return this.frames + totalCount({ ...this.skips });
  }

  /** From 0 to 1. Unknown in an endless loop, and during the first pass over a pipe. */
  get progress(): number | undefined {
    const { loop, count } = this.#options;
    if (loop === Infinity) return count === undefined ? undefined : this.frames / count;
    const { size, bytesRead = 0 } = this.inputs[this.#current]!.reader ?? {};
    if (size === undefined && this.#passesDone === 0) return undefined;
    const pass = (this.#current + (size ? Math.min(bytesRead / size, 1) : 0)) / this.inputs.length;
    return Math.max((this.#passesDone + pass) / loop, this.frames / (count ?? Infinity));
  }

  /** Hands over every frame, unless something ends the run. Errors go to `ending`. */
  async play(nic: Nic, sender: Sender, rewriter: Rewriter | undefined): Promise<void> {
    const { loop, pace, ending } = this.#options;
    const run = { nic, sender, rewriter, pacer: pace && new Pacer(pace, ending.signal) };
    try {
      for (; this.#passesDone < loop; this.#passesDone++) {
        const framesBefore = this.frames;
        const skipsBefore = this.skips;
        for (const [index, input] of this.inputs.entries()) {
          this.#current = index;
          if (!(await this.#playInput(input, run))) return;
        }
        // Passes that send nothing would spin without ever yielding to a Ctrl-C.
        if (this.frames === framesBefore) return this.#skipOtherPasses(skipsBefore);
      }
    } catch (error) {
      if (!hasCode(error, 'aborted')) ending.failInput(error);
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.inputs.map((input) => input.close()));
  }

  /** One pass over one capture. Returns false if the run is over. */
  async #playInput(input: Input, run: Run): Promise<boolean> {
    const { nic, sender, rewriter, pacer } = run;
    const { count, resetEvery, pace, ending } = this.#options;
    const { mtu } = nic.info;
    // Nothing is kept back while a pipe is waited for.
    if (!input.isInMemory) await sender.flush();
    const packets = await input.startPass();
    const skipsOfOthers = input.reader && { ...this.#skips };
    const cache = this.#passesDone === 0 ? input.cache : undefined;
    pacer?.rewind();
    do {
      for (let packet = packets.next(); packet !== undefined; packet = packets.next()) {
        if (ending.stopped || sender.ended) return false;
        const frame = input.reader
          ? this.#admit(packet.data, mtu, rewriter)
          : this.#fit(packet.data, mtu);
        if (frame === undefined) continue;
        if (cache && !cache.abandoned) await cache.add(packet);
        if (pacer?.schedule(packet)) await sender.flush().then(() => pacer.wait());
        if (ending.stopped) return false;

        if (isBytes(frame)) {
          this.#count(packet, 1);
          sender.add(frame);
        } else if (!(await this.#sendOversize(packet, frame, sender))) continue;
        if (sender.isFull || pace?.precise) await sender.flush();
        if (resetEvery !== undefined) await this.#resetIfDue(resetEvery, run);
        if (this.frames === count) return (ending.reach('count'), false);
      }
      if (!input.isInMemory) await sender.flush();
    } while (await packets.refill());
    await this.#endInput(input, skipsOfOthers);
    return true;
  }

  /** A reset is meant to interrupt frames, but only the last few: the others get a turn to leave. */
  async #resetIfDue(every: number, { nic, sender }: Run): Promise<void> {
    const left = (every - (this.frames % every)) % every;
    if (left !== 0 && left !== Math.min(CAUGHT_BY_RESET, Math.ceil(every / 4))) return;
    await sender.flush();
    if (left > 0) await nextTurn();
    else await nic.reset().catch((error: unknown) => this.#options.ending.fail(error));
  }

  async #sendOversize(packet: CapturedFrame, frame: Oversize, sender: Sender): Promise<boolean> {
    if (!(await sender.sendOversize(frame))) return (this.#refused++, false);
    this.#count(packet, frame.segments);
    this.segmented++;
    return true;
  }

  #count(packet: CapturedFrame, segments: number): void {
    this.frames++;
    this.startedAt ??= performance.now();
    this.#options.times?.expect(packet, segments);
  }

  /** For a frame as it was captured. The cache holds only those that have been through this. */
  #admit(data: Uint8Array, mtu: number, rewriter: Rewriter | undefined): Sendable | undefined {
    if (this.#options.filter?.matches(data) === false) return this.#skip('filtered');
    if (data.length >= ETHERNET_HEADER) rewriter?.rewrite(data);
    return this.#fit(data, mtu);
  }

  #fit(data: Uint8Array, mtu: number): Sendable | undefined {
    const problem = frameProblem(data, mtu);
    if (problem === undefined) return data;
    if (problem === 'too-short') return this.#skip('tooShort');
    return forSegmentation(data, mtu) ?? this.#skip('tooLong');
  }

  #skip(reason: keyof Skips): undefined {
    this.#skips[reason]++;
  }

  #endInput(input: Input, skipsBefore: Skips | undefined): Promise<void> {
    this.#skips = addSkips(this.#skips, input.reader?.skipped ?? input.skipsPerPass);
    if (skipsBefore) input.skipsPerPass = addSkips(this.#skips, skipsBefore, -1);
    return input.endPass();
  }

  /** Counts the passes that are left as if each had gone like the last. */
  #skipOtherPasses(skipsBefore: Skips): void {
    const left = this.#options.loop - this.#passesDone - 1;
    if (left === Infinity) return;
    this.#skips = addSkips(this.#skips, addSkips(this.skips, skipsBefore, -1), left);
  }
}
