import { frameProblem, type Frame, type Nic } from '../../index.js';
import { ETHERNET_HEADER } from '../../net/packet/ethernet.js';
import type { CompiledFilter } from '../../net/packet/index.js';
import { hasCode } from '../../util/errors.js';
import { total } from '../drops.js';
import type { Ending } from './ending.js';
import { Input } from './input.js';
import { MEMORY_BYTES } from './loop-cache.js';
import type { OriginalTimes } from './original-times.js';
import { forSegmentation, type Oversize } from './oversize.js';
import { Pacer, type Pace } from './pacer.js';
import type { Rewriter } from './rewrite.js';
import { addSkips, NO_SKIPS, type Skips } from './skips.js';

type Sendable = Uint8Array | Oversize;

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
    const playback = new Playback(options);
    const [first, ...others] = playback.inputs;
    for (const input of others) await input.check();
    await first!.startPass();
    return playback;
  }

  private constructor(options: PlaybackOptions) {
    const { files, loop, times, ending } = options;
    const cache = loop > 1 ? { room: MEMORY_BYTES, exactTimes: times !== undefined } : undefined;
    this.inputs = files.map((file) => new Input(file, ending.signal, cache));
    this.#options = options;
  }

  get skips(): Skips {
    const own = addSkips(this.#skips, { tooLong: this.#refused });
    return addSkips(own, this.inputs[this.#current]!.reader?.skipped ?? NO_SKIPS);
  }

  /** Packets, whether handed over or skipped. */
  get read(): number {
    return this.frames + total({ ...this.skips });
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

  // One generator for it all, since each layer of them would cost every frame a promise.
  async *framesFor(nic: Nic, rewriter: Rewriter | undefined): AsyncGenerator<Frame, void> {
    const { loop, count, resetEvery, pace, times, ending } = this.#options;
    const { mtu } = nic.info;
    const pacer = pace && new Pacer(pace, ending.signal);
    try {
      for (; this.#passesDone < loop; this.#passesDone++) {
        const framesBefore = this.frames;
        const skipsBefore = this.skips;
        for (const [index, input] of this.inputs.entries()) {
          this.#current = index;
          const packets = await input.startPass();
          const skipsOfOthers = input.reader && { ...this.#skips };
          const cache = this.#passesDone === 0 ? input.cache : undefined;
          pacer?.rewind();
          for await (const packet of packets) {
            if (ending.stopped) return;
            const frame = input.reader
              ? this.#admit(packet.data, mtu, rewriter)
              : this.#fit(packet.data, mtu);
            if (frame === undefined) continue;
            if (cache && !cache.abandoned) await cache.add(packet);
            if (pacer) await pacer.waitFor(packet);
            if (ending.stopped) return;
            const number = ++this.frames;
            this.startedAt ??= performance.now();
            if (frame !== packet.data) this.segmented++;
            times?.expect(packet, frame instanceof Uint8Array ? 1 : frame.segments);
            yield frame;
            if (this.frames < number) continue;
            // Do not wait for the frames in flight: the reset is meant to interrupt them.
            if (resetEvery !== undefined && number % resetEvery === 0)
              await nic.reset().catch((error: unknown) => ending.fail(error));
            if (number === count) return ending.reach('count');
          }
          this.#endInput(input, skipsOfOthers);
        }
        // Passes that send nothing would spin without ever yielding to a Ctrl-C.
        if (this.frames === framesBefore) return this.#skipOtherPasses(skipsBefore);
      }
    } catch (error) {
      if (!hasCode(error, 'aborted')) ending.failInput(error);
    }
  }

  /** The driver rejected the last frame, which happens only to one that needs segmenting. */
  countRefusal(): void {
    this.frames--;
    this.segmented--;
    this.#refused++;
    this.#options.times?.forgetLast();
  }

  async close(): Promise<void> {
    await Promise.all(this.inputs.map((input) => input.close()));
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

  #endInput(input: Input, skipsBefore: Skips | undefined): void {
    this.#skips = addSkips(this.#skips, input.reader?.skipped ?? input.skipsPerPass);
    if (skipsBefore) input.skipsPerPass = addSkips(this.#skips, skipsBefore, -1);
    input.endPass();
  }

  /** Counts the passes that are left as if each had gone like the last. */
  #skipOtherPasses(skipsBefore: Skips): void {
    const left = this.#options.loop - this.#passesDone - 1;
    if (left === Infinity) return;
    this.#skips = addSkips(this.#skips, addSkips(this.skips, skipsBefore, -1), left);
  }
}
