import { memoryOf, type Memory } from '../util/bytes.js';
import type { Clock } from '../util/clock.js';
import type { GvnicError } from '../util/errors.js';

/**
 * A frame that passes between the device and its wire. It is valid only during the call that
 * receives it, so copy the bytes to keep them.
 */
export interface WireFrame {
  /** The memory that holds the frame. */
  memory: Memory;
  /** The index of the frame's first byte in `memory.bytes`. */
  offset: number;
  /** The frame's length in bytes. */
  length: number;
}

/** The most frames that the device works on at a time. */
export const MAX_BURST = 64;

/** The device, as its wire sees it. */
export interface WirePort {
  /** The model's clock. */
  readonly clock: Clock;
  /** The MTU that the device applies to arriving frames now. */
  readonly mtu: number;
  /**
   * Returns a zeroed frame that the wire may fill and offer any number of times, until the model
   * closes. Under `createWorkerModel`, `offerBurst` takes such frames faster than any others,
   * because they are in the memory that the device's SIMD code can read.
   */
  allocate(length: number): WireFrame;
  /** Delivers a frame. If no buffer is posted for it, the device drops it and counts the drop. */
  deliver(frame: WireFrame): void;
  /** Like `deliver`, but returns false if no buffer is posted, so the wire can keep the frame. */
  offer(frame: WireFrame): boolean;
  /**
   * Like `offer`, but also returns false while the link is down, the driver is still setting up, or
   * `holdWire` has paused the wire.
   */
  offerWhenReady(frame: WireFrame): boolean;
  /**
   * Offers the frames from index `start` (default: 0) up to but not including `end` (default:
   * `frames.length`). Returns how many the device took. Offer the rest again at `onRoom`.
   */
  offerBurst(frames: readonly WireFrame[], start?: number, end?: number): number;
  /**
   * Delivers consecutive TCP segments of `mss` payload bytes as one frame, which the device may
   * modify. Its length fields cover the whole frame, and its TCP checksum is the pseudo-header sum.
   */
  deliverTso(frame: WireFrame, mss: number): void;
  /** Tells the device that the wire can carry frames again, after it refused one. */
  resume(): void;
  /** Tells the device that the wire has delivered its last frame. */
  end(): void;
  /** Tells the device that the wire has failed permanently. */
  fail(error: Error): void;
}

/** The network that the model is plugged into, as the device sees it. */
export interface Wire {
  /**
   * Called with each frame that the device sends. Return true if the wire took the frame, false to
   * keep the frame in the device until `port.resume()`, or `'lost'` to count it as discarded.
   */
  carry(frame: WireFrame): boolean | 'lost';
  /**
   * Called to send the first `count` of `frames` at once. Return how many the wire took. The rest
   * stay in the device until `port.resume()`.
   */
  carryBurst?(frames: readonly WireFrame[], count: number): number;
  /**
   * Like `carry`, for a TCP frame that has not been segmented, in the form that `port.deliverTso`
   * takes. If the wire lacks this method, the device segments the frame first.
   */
  carryTso?(frame: WireFrame, mss: number): boolean | 'lost';
  /** Called when the driver has posted buffers, so a frame that `offer` refused may fit now. */
  onRoom?(): void;
  /** Called for each offered frame that the device has stored, with the index of its RX queue. */
  onStored?(frame: WireFrame, queue: number): void;
  /**
   * Returns the counts of frames that were lost before they reached the device, by reason. They
   * appear in the model's `stats().dropped`. This method must still work after `close`.
   */
  dropped?(): Readonly<Record<string, number>>;
  /** Called when the model closes, so that the wire can free its resources. */
  close?(): void;
}

/** A function that plugs a wire into a device. The model calls it with the device's port. */
export type WireFactory = (port: WirePort) => Wire;

export const builtInWires = {
  /** Sends each TX frame back to RX. Nothing is lost: when RX has no room, TX waits. */
  loopback: (port) => ({
    carry: (frame) => port.offer(frame),
    carryBurst: (frames, count) => port.offerBurst(frames, 0, count),
    onRoom: () => port.resume(),
  }),
  /** Accepts every frame and throws it away. */
  none: () => ({ carry: () => true, carryBurst: (_, count) => count, carryTso: () => true }),
} satisfies Record<string, WireFactory>;

/**
 * The name of a built-in wire. `loopback` sends each transmitted frame back to the device, and
 * loses none. `none` discards each transmitted frame.
 */
export type WireName = keyof typeof builtInWires;

export function wireFrameOf(bytes: Uint8Array): WireFrame {
  return { memory: memoryOf(bytes), offset: 0, length: bytes.length };
}

export function frameBytes({ memory, offset, length }: WireFrame): Uint8Array {
  return memory.bytes.subarray(offset, offset + length);
}

/** A wire for `createWorkerModel`: a module whose default export is `(port, data) => Wire`. */
export interface WireModule {
  /** The module that the model's thread imports, such as `new URL('wire.js', import.meta.url)`. */
  readonly module: string | URL;
  /** A value that is copied to the model's thread, as the second argument. Default: undefined. */
  readonly data?: unknown;
}

/** A wire for `createWorkerModel`, given as the text and options that `openWire` takes. */
export interface WireText {
  /** The wire's name, such as `tap:gv0` or `file:trace.pcap`. */
  readonly text: string;
  /** The MTU that a TAP is given, from 68 to 65,521 bytes. Default: 1500. */
  readonly mtu?: number | undefined;
  /** Whether TCP crosses a TAP unsegmented, in packets over its MTU. Default: true. */
  readonly offloads?: boolean | undefined;
}

/** A promise that settles when the wire ends or fails. Only the first `settle` call counts. */
export class WireOutcome {
  readonly promise: Promise<void>;
  settle!: (error?: GvnicError) => void;

  constructor() {
    this.promise = new Promise((resolve, reject) => {
      this.settle = (error) => (error ? reject(error) : resolve());
    });
    // Nobody has to await the promise, so a failure must not be an unhandled rejection.
    this.promise.catch(() => {});
  }
}
