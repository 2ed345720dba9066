import type { CapturedFrame, CaptureReader, FramePull } from '../../capture/reader.js';
import { memoryOf } from '../../util/bytes.js';
import { checkChoice, checkKeys, invalidOption } from '../../util/checks.js';
import { Alarm, systemClock, type Clock } from '../../util/clock.js';
import { toError } from '../../util/errors.js';
import { Wakeup } from '../../util/wakeup.js';
import type { Wire, WireFactory, WireFrame, WirePort } from '../wire.js';
import { singleUse } from './single-use.js';

/** The most frames in one turn of the event loop, so that timers and the driver also get to run. */
const FRAMES_PER_TURN = 256;
/** The longest single timer. A gap in a capture can last weeks, which would overflow a timer. */
const LONGEST_WAIT_MS = 86_400_000;

/** The options of `fileWire`. */
export interface FileWireOptions {
  /** Whether to keep the capture's gaps between frames. Default: false, for full speed. */
  readonly timed?: boolean | undefined;
  /** The clock that times the gaps. Default: the model's clock. */
  readonly clock?: Clock | undefined;
}

/**
 * Opens a pcap or pcapng capture, from a path or a stream of bytes, and resolves with a wire that
 * plays it into the device once. The wire waits for RX buffers, for the link, and through resets.
 * It discards the frames that the driver sends.
 *
 * Rejects with `io` if the capture cannot be read, and `bad-capture` if it is not a capture. The
 * wire serves one model, and throws `busy` for a second.
 */
export async function fileWire(
  from: string | AsyncIterable<Uint8Array>,
  options: FileWireOptions = {},
): Promise<WireFactory> {
  if (typeof from === 'string' ? from === '' : !from?.[Symbol.asyncIterator])
    throw invalidOption("A file wire's capture", from, 'a path, or a stream of bytes');
  checkKeys('fileWire', options, ['timed', 'clock']);
  const timed = checkChoice('timed', options.timed ?? false, [true, false]);
  const { openCapture, asFramePull: pullFrom } = await import('../../capture/reader.js');
  const reader = await openCapture(from);
  const name = typeof from === 'string' ? from : 'the stream';
  return singleUse(
    name,
    (port) => new FileWire(port, reader, pullFrom(reader), timed, options.clock ?? port.clock),
  );
}

/** Plays a capture. It never reads ahead, so it holds only the reader's current chunk in memory. */
class FileWire implements Wire {
  readonly #port: WirePort;
  readonly #reader: CaptureReader;
  readonly #timed: boolean;
  readonly #clock: Clock;
  readonly #alarm: Alarm;
  readonly #frame: WireFrame = { memory: memoryOf(new Uint8Array(0)), offset: 0, length: 0 };
  readonly #wakeup = new Wakeup();
  #closed = false;
  /** True while the capture is being read, during which a virtual clock must not advance. */
  #isReading = false;
  #isHoldingTime = false;

  constructor(
    port: WirePort,
    reader: CaptureReader,
    frames: FramePull,
    timed: boolean,
    clock: Clock,
  ) {
    [this.#port, this.#reader, this.#timed, this.#clock] = [port, reader, timed, clock];
    this.#alarm = new Alarm(clock, this.#wakeup.wake);
    this.#play(frames).then(
      () => port.end(),
      (error: unknown) => port.fail(toError(error)),
    );
  }

  carry(): boolean {
    return true;
  }

  onRoom(): void {
    this.#wakeup.wake();
  }

  dropped(): Record<string, number> {
    return { ...this.#reader.skipped, cutOff: Number(this.#reader.truncated) };
  }

  close(): void {
    this.#closed = true;
    this.#alarm.set(Infinity);
    this.#wakeup.wake();
    this.#reader.close().catch(() => {});
  }

  async #play(frames: FramePull): Promise<void> {
    const clock = this.#clock;
    let previous: CapturedFrame | undefined;
    let due = 0;
    let count = 0;
    this.#startReading();
    try {
      for (;;) {
        const frame = frames.next();
        if (frame === undefined) {
          if (await frames.refill()) continue;
          return;
        }
        this.#isReading = false;
        if (this.#timed && previous) {
          due += gapMs(previous, frame);
          while (!this.#closed && clock.now() < due) {
            this.#alarm.set(Math.min(due, clock.now() + LONGEST_WAIT_MS));
            await this.#wakeup.wait();
          }
        }
        const offered = this.#asFrame(frame.data);
        while (!this.#closed && !this.#port.offerWhenReady(offered)) await this.#wakeup.wait();
        if (this.#closed) return;
        // The capture's time starts when its first frame is taken.
        if (!previous) due = clock.now();
        previous = frame;
        if (++count % FRAMES_PER_TURN === 0)
          await new Promise<void>((next) => this.#port.clock.defer(next));
        this.#startReading();
      }
    } finally {
      this.#isReading = false;
      await this.#reader.close();
    }
  }

  /** Wraps `data` as a frame. Consecutive frames share a buffer, so its view is reused. */
  #asFrame(data: Uint8Array): WireFrame {
    const frame = this.#frame;
    const { buffer } = data;
    if (buffer !== frame.memory.view.buffer) frame.memory = memoryOf(new Uint8Array(buffer));
    frame.offset = data.byteOffset;
    frame.length = data.length;
    return frame;
  }

  #startReading(): void {
    this.#isReading = true;
    if (!this.#isHoldingTime && this.#clock.setTimeout !== systemClock.setTimeout) this.#holdTime();
  }

  /** Keeps a deferred task queued during the read, which stops a virtual clock from advancing. */
  #holdTime(): void {
    this.#isHoldingTime = this.#isReading && !this.#closed;
    if (this.#isHoldingTime) this.#clock.defer(() => this.#holdTime());
  }
}

/** The time between two frames. If the timestamps go backwards, the gap is 0. */
function gapMs(from: CapturedFrame, to: CapturedFrame): number {
  return Math.max(0, (to.seconds - from.seconds) * 1e3 + (to.nanoseconds - from.nanoseconds) / 1e6);
}
