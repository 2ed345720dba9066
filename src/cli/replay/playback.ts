import { openCapture, type CaptureReader, type CaptureSkips } from '../../net/capture/index.js';
import { frameProblem, GvnicError, type Frame, type Nic } from '../../index.js';
import { forSegmentation } from './oversize.js';
import { Pacer, type Pace } from './pacer.js';
import { LoopCache } from './loop-cache.js';

export interface Skips extends CaptureSkips {
  tooLong: number;
}

export interface PlaybackOptions {
  readonly file: string;
  readonly loop: number;
  readonly resetEvery: number | undefined;
  /** Without one, as fast as the device will go. */
  readonly pace: Pace | undefined;
  /** Ends the frames early, without an error. */
  readonly signal: AbortSignal;
}

const NO_SKIPS: Readonly<Skips> = { snapped: 0, foreignLink: 0, tooShort: 0, tooLong: 0 };

/** The frames to send, over all the passes of --loop, and the count of what was left out. */
export class Playback {
  /** Frames handed to the NIC. */
  frames = 0;
  /** Those of them that the device was to cut up. */
  segmented = 0;
  truncated = false;

  readonly #options: PlaybackOptions;
  /** The latest pass that read the input itself. */
  #reader: CaptureReader;
  /** What that pass found too short or too long for the NIC. */
  #unsendable = { ...NO_SKIPS };
  /** What all other passes skipped. */
  #otherSkips = NO_SKIPS;
  /** Packets that the driver would not segment, over all passes. */
  #refused = 0;
  #passesDone = 0;

  static async open(options: PlaybackOptions): Promise<Playback> {
    return new Playback(await openInput(options), options);
  }

  private constructor(reader: CaptureReader, options: PlaybackOptions) {
    this.#reader = reader;
    this.#options = options;
  }

  get skips(): Skips {
    return sum(this.#ownSkips(), { ...NO_SKIPS, tooLong: this.#refused });
  }

  /** Packets, whether handed over or skipped. */
  get read(): number {
    return Object.values(this.skips).reduce(
      (total: number, count: number) => total + count,
      this.frames,
    );
  }

  /** From 0 to 1. Unknown during the first pass over a pipe. */
  get progress(): number | undefined {
    const { size, bytesRead } = this.#reader;
    const { loop } = this.#options;
    if (size === undefined) return this.#passesDone > 0 ? this.#passesDone / loop : undefined;
    return (this.#passesDone + (bytesRead < size ? bytesRead / size : 0)) / loop;
  }

  async *framesFor(nic: Nic): AsyncGenerator<Frame, void> {
    const { file, loop, resetEvery, pace, signal } = this.#options;
    const { mtu } = nic.info;
    const pacer = pace && new Pacer(pace, signal);
    const cache = new LoopCache({
      mayAbandon: file !== '-' && this.#reader.size !== undefined,
    });
    try {
      for (; this.#passesDone < loop; this.#passesDone++) {
        const first = this.#passesDone === 0;
        const frames = first ? this.#reader : await this.#nextPass(cache);
        pacer?.rewind();
        for await (const packet of frames) {
          if (signal.aborted) return;
          const { data } = packet;
          const problem = frameProblem(data, mtu);
          const oversize = problem === 'too-long' ? forSegmentation(data, mtu) : undefined;
          if (problem !== undefined && !oversize) {
            this.#unsendable[problem === 'too-short' ? 'tooShort' : 'tooLong']++;
            continue;
          }
          if (first && loop > 1) await cache.add(packet);
          if (pacer) await pacer.waitFor(packet);
          if (signal.aborted) return;
          const number = ++this.frames;
          if (oversize) this.segmented++;
          yield oversize ?? data;
          const refused = this.frames < number;
          // Do not wait for the frames in flight: the reset is meant to interrupt them.
          if (resetEvery !== undefined && !refused && number % resetEvery === 0) await nic.reset();
        }
        this.truncated ||= this.#reader.truncated;
        if (this.frames === 0) {
          // Passes that send nothing would spin without ever yielding to a Ctrl-C.
          this.#otherSkips = sum(NO_SKIPS, this.#readerSkips(), loop - 1);
          this.#refused *= loop;
          return;
        }
      }
    } catch (error) {
      if (!(error instanceof GvnicError && error.code === 'aborted')) throw error;
    } finally {
      await cache.delete();
    }
  }

  /** The driver rejected the last frame, which happens only to one that needs segmenting. */
  countRefusal(): void {
    this.frames--;
    this.segmented--;
    this.#refused++;
  }

  close(): Promise<void> {
    return this.#reader.close();
  }

  async #nextPass(cache: LoopCache): ReturnType<LoopCache['play']> {
    // Carry the skips over: the reader is about to be replaced, or the cache repeats its pass.
    const otherSkips = this.#ownSkips();
    if (cache.abandoned) {
      this.#reader = await openInput(this.#options);
      this.#unsendable = { ...NO_SKIPS };
    }
    this.#otherSkips = otherSkips;
    return cache.abandoned ? this.#reader : cache.play();
  }

  #ownSkips(): Skips {
    return sum(this.#otherSkips, this.#readerSkips());
  }

  #readerSkips(): Skips {
    return sum(this.#unsendable, this.#reader.skipped);
  }
}

function openInput({ file, signal }: PlaybackOptions): Promise<CaptureReader> {
  return file === '-'
    ? openCapture(process.stdin, { name: 'standard input', signal })
    : openCapture(file, { signal });
}

function sum(a: Readonly<Skips>, b: Readonly<CaptureSkips & Partial<Skips>>, times = 1): Skips {
  return {
    snapped: a.snapped + b.snapped * times,
    foreignLink: a.foreignLink + b.foreignLink * times,
    tooShort: a.tooShort + b.tooShort * times,
    tooLong: a.tooLong + (b.tooLong ?? 0) * times,
  };
}
