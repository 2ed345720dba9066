import type { CompiledFilter } from '../../packet/filter/compile.js';
import { asFramePull, type CapturedFrame, type CaptureReader } from '../../capture/reader.js';
import type { Nic } from '../../nic/nic.js';
import { frameProblem } from '../../hw/datapath/frames.js';
import { isBytes } from '../../util/bytes.js';
import { totalCount } from '../../util/counters.js';
import { hasCode } from '../../util/errors.js';
import type { StopController } from './stop-controller.js';
import { ReplayInput } from './input.js';
import { LOOP_CACHE_BYTES } from './loop-cache.js';
import type { OriginalTimes } from './original-times.js';
import { asTsoFrame, type OversizeFrame } from '../../packet/oversize.js';
import { Pacer, type Pace } from './pacer.js';
import type { FrameEditor } from './editor.js';
import type { BurstSender } from './sender.js';
import { addSkips, NO_SKIPS, type Skips } from './counts.js';

/** The most frames that --reset-every sends just before a reset, to be interrupted by it. */
const IN_FLIGHT_AT_RESET = 32;

type Sendable = Uint8Array | OversizeFrame;

interface TxPath {
  readonly nic: Nic;
  readonly sender: BurstSender;
  readonly edit: FrameEditor | undefined;
  readonly pacer: Pacer | undefined;
}

export interface PlaybackOptions {
  readonly files: readonly string[];
  /** The number of passes over the files, or `Infinity` for an endless loop. */
  readonly loop: number;
  readonly count: number | undefined;
  readonly resetEvery: number | undefined;
  /** The sending speed. If undefined, frames are sent as fast as the device takes them. */
  readonly pace: Pace | undefined;
  readonly filter: CompiledFilter | undefined;
  /** Records the timestamp of each sent frame, for --keep-times. */
  readonly times: OriginalTimes | undefined;
  /** Stops playback early. Errors are recorded here, so frames in flight still get counted. */
  readonly stop: StopController;
}

/** Reads, filters, paces and sends the frames of every file and pass, and counts the skips. */
export class Playback {
  /** Frames handed to the NIC. */
  frames = 0;
  /** The number of those frames that were handed over for TCP segmentation. */
  segmented = 0;
  /** The `performance.now()` at which the first frame was handed to the NIC. */
  startedAt: number | undefined;
  readonly inputs: readonly ReplayInput[];

  readonly #options: PlaybackOptions;
  /** Skipped packets, not counting the open reader's own skips or `#refused`. */
  #skips = { ...NO_SKIPS };
  /** Packets that the driver refused to segment. They are cached, so each pass recounts them. */
  #refused = 0;
  #passesDone = 0;
  #inputIndex = 0;

  /** Opens the inputs. Rejects before anything is sent if one of the files is not a capture. */
  static async open(options: PlaybackOptions): Promise<Playback> {
    const { files, loop, times, stop } = options;
    const cache =
      loop > 1 ? { freeBytes: LOOP_CACHE_BYTES, exactTimes: times !== undefined } : undefined;
    const inputs = await Promise.all(
      files.map((file) => ReplayInput.create(file, stop.signal, cache)),
    );
    for (const input of inputs.slice(1)) await input.check();
    await inputs[0]!.startPass();
    return new Playback(inputs, options);
  }

  private constructor(inputs: readonly ReplayInput[], options: PlaybackOptions) {
    this.inputs = inputs;
    this.#options = options;
  }

  get skips(): Skips {
    const own = addSkips(this.#skips, { tooLong: this.#refused });
    return addSkips(own, this.inputs[this.#inputIndex]!.reader?.skipped ?? NO_SKIPS);
  }

  /** The number of packets read, whether handed to the NIC or skipped. */
  get read(): number {
    return this.frames + totalCount(this.skips);
  }

  /** The fraction done, from 0 to 1. Unknown in an endless loop or a first pass over a pipe. */
  get progress(): number | undefined {
    const { loop, count } = this.#options;
    if (loop === Infinity) return count === undefined ? undefined : this.frames / count;
    const { size, bytesRead = 0 } = this.inputs[this.#inputIndex]!.reader ?? {};
    if (size === undefined && this.#passesDone === 0) return undefined;
    const pass =
      (this.#inputIndex + (size ? Math.min(bytesRead / size, 1) : 0)) / this.inputs.length;
    return Math.max((this.#passesDone + pass) / loop, this.frames / (count ?? Infinity));
  }

  /** Hands every frame to the NIC, unless the replay is stopped. Errors are recorded in `stop`. */
  async play(nic: Nic, sender: BurstSender, edit: FrameEditor | undefined): Promise<void> {
    const { loop, pace, stop } = this.#options;
    const txPath = { nic, sender, edit, pacer: pace && new Pacer(pace, stop.signal) };
    try {
      for (; this.#passesDone < loop; this.#passesDone++) {
        const framesBefore = this.frames;
        const skipsBefore = this.skips;
        for (const [index, input] of this.inputs.entries()) {
          this.#inputIndex = index;
          if (!(await this.#playInput(input, txPath))) return;
        }
        // Passes that send nothing would spin without ever yielding to a Ctrl-C.
        if (this.frames === framesBefore) return this.#skipOtherPasses(skipsBefore);
      }
    } catch (error) {
      if (!hasCode(error, 'aborted')) stop.failInput(error);
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.inputs.map((input) => input.close()));
  }

  /** Plays one pass over one capture. Returns false if the replay is over. */
  async #playInput(input: ReplayInput, txPath: TxPath): Promise<boolean> {
    const { nic, sender, edit, pacer } = txPath;
    const { count, resetEvery, pace, stop } = this.#options;
    const { mtu } = nic.info;
    // Flush before any read, so that no frame sits unsent while a pipe blocks.
    if (!input.isInMemory) await sender.flush();
    const packets = await input.startPass();
    const skipsOfOthers = input.reader && { ...this.#skips };
    const cache = this.#passesDone === 0 ? input.cache : undefined;
    pacer?.rewind();
    do {
      if (input.reader && (!cache || cache.abandoned)) await this.#sendPlain(input.reader, txPath);
      for (let read = packets.next(); read !== undefined; read = packets.next()) {
        if (stop.stopped || sender.ended) return false;
        const packet = input.reader ? this.#filterAndEdit(read, edit) : read;
        if (packet === undefined) continue;
        const frame = this.#fitToMtu(packet.data, mtu);
        if (frame === undefined) continue;
        if (cache && !cache.abandoned) await cache.add(packet);
        if (pacer?.schedule(packet)) await sender.flush().then(() => pacer.wait());
        if (stop.stopped) return false;

        if (isBytes(frame)) {
          this.#countFrame(packet, 1);
          sender.add(frame);
        } else if (!(await this.#sendOversize(packet, frame, sender))) continue;
        if (sender.isFull || pace?.precise) await sender.flush();
        if (resetEvery !== undefined) await this.#resetIfDue(resetEvery, txPath);
        if (this.frames === count) return (stop.reachLimit('count'), false);
      }
      if (!input.isInMemory) await sender.flush();
    } while (await packets.refill());
    await this.#endInput(input, skipsOfOthers);
    return true;
  }

  /**
   * Sends the reader's buffered frames for as long as they need nothing but a copy. No frame does
   * if a flag applies to each one. The loop in `#playInput` takes over wherever this stops.
   */
  async #sendPlain(reader: CaptureReader, { sender, edit, pacer }: TxPath): Promise<void> {
    const { count = Infinity, filter, resetEvery, times, stop } = this.#options;
    if (filter || edit || pacer || times || resetEvery !== undefined) return;
    // The last frame of --count is left to that loop, which ends the replay.
    const allowed = (): number => (stop.stopped ? 0 : count - 1 - this.frames);
    await sender.sendRanges(asFramePull(reader), allowed, (posted) => {
      this.frames += posted;
      this.startedAt ??= performance.now();
    });
  }

  /**
   * Implements --reset-every. A reset should interrupt only the last few frames, so shortly before
   * it this waits until the earlier frames have left.
   */
  async #resetIfDue(every: number, { nic, sender }: TxPath): Promise<void> {
    const left = (every - (this.frames % every)) % every;
    if (left !== 0 && left !== Math.min(IN_FLIGHT_AT_RESET, Math.ceil(every / 4))) return;
    if (left > 0) return sender.drain();
    // A turn of the event loop here would let the last frames leave too.
    await sender.postAll();
    await nic.reset().catch((error: unknown) => this.#options.stop.fail(error));
  }

  async #sendOversize(
    packet: CapturedFrame,
    frame: OversizeFrame,
    sender: BurstSender,
  ): Promise<boolean> {
    if (!(await sender.sendOversize(frame))) return (this.#refused++, false);
    this.#countFrame(packet, frame.segments);
    this.segmented++;
    return true;
  }

  #countFrame(packet: CapturedFrame, segments: number): void {
    this.frames++;
    this.startedAt ??= performance.now();
    this.#options.times?.expect(packet, segments);
  }

  /** Prepares a packet that was just read. Cached packets are already filtered and edited. */
  #filterAndEdit(packet: CapturedFrame, edit: FrameEditor | undefined): CapturedFrame | undefined {
    if (this.#options.filter?.matches(packet.data) === false) return this.#skip('filtered');
    const data = edit?.(packet.data) ?? packet.data;
    return data === packet.data ? packet : { ...packet, data };
  }

  #fitToMtu(data: Uint8Array, mtu: number): Sendable | undefined {
    const problem = frameProblem(data, mtu);
    if (problem === undefined) return data;
    if (problem === 'too-short') return this.#skip('tooShort');
    return asTsoFrame(data, mtu) ?? this.#skip('tooLong');
  }

  #skip(reason: keyof Skips): undefined {
    this.#skips[reason]++;
  }

  #endInput(input: ReplayInput, skipsBefore: Skips | undefined): Promise<void> {
    this.#skips = addSkips(this.#skips, input.reader?.skipped ?? input.skipsPerPass);
    if (skipsBefore) input.skipsPerPass = addSkips(this.#skips, skipsBefore, -1);
    return input.endPass();
  }

  /** Adds the skips of the remaining passes without playing them, as each would repeat the last. */
  #skipOtherPasses(skipsBefore: Skips): void {
    const left = this.#options.loop - this.#passesDone - 1;
    if (left === Infinity) return;
    this.#skips = addSkips(this.#skips, addSkips(this.skips, skipsBefore, -1), left);
  }
}
