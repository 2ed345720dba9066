import { memoryOf, type Memory } from '../util/bytes.js';
import type { Clock } from '../util/clock.js';
import type { GvnicError } from '../util/errors.js';

/** A frame that is valid only during one call: `length` bytes at `offset`. */
export interface WireFrame {
  memory: Memory;
  offset: number;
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
  /** Delivers a frame. If no buffer is posted for it, the device drops it and counts the drop. */
  deliver(frame: WireFrame): void;
  /** Like `deliver`, but returns false if no buffer is posted, so the wire can keep the frame. */
  offer(frame: WireFrame): boolean;
  /** Like `offer`, but also returns false while the link is down or the wire is held. */
  offerWhenReady(frame: WireFrame): boolean;
  /** Offers `frames[start..end)` and returns how many were taken. The rest wait for `onRoom`. */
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
  /** Sends a frame. Return false to keep it queued until `resume`, or `lost` to discard it. */
  carry(frame: WireFrame): boolean | 'lost';
  /** Sends the first `count` frames and returns how many were taken. The rest wait for `resume`. */
  carryBurst?(frames: readonly WireFrame[], count: number): number;
  /** Like `carry`, for a TSO frame (see `deliverTso`). Without this, the wire gets the segments. */
  carryTso?(frame: WireFrame, mss: number): boolean | 'lost';
  /** Called when the driver has posted buffers, so a frame that `offer` refused may fit now. */
  onRoom?(): void;
  /** Called for each offered frame that the device has stored, with the index of its RX queue. */
  onStored?(frame: WireFrame, queue: number): void;
  /** Counts of frames lost before they reached the device, by reason. Must work after `close`. */
  dropped?(): Readonly<Record<string, number>>;
  close?(): void;
}

/** Plugs a wire into a device. */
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

export type WireName = keyof typeof builtInWires;

export function wireFrameOf(bytes: Uint8Array): WireFrame {
  return { memory: memoryOf(bytes), offset: 0, length: bytes.length };
}

export function frameBytes({ memory, offset, length }: WireFrame): Uint8Array {
  return memory.bytes.subarray(offset, offset + length);
}

/** A wire for `createWorkerModel`: a module whose default export is `(port, data) => Wire`. */
export interface WireModule {
  readonly module: string | URL;
  readonly data?: unknown;
}

/** A wire for `createWorkerModel`, given as the text and options that `openWire` takes. */
export interface WireText {
  readonly text: string;
  readonly mtu?: number | undefined;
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
