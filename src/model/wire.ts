import { memoryOf, type Memory } from '../util/bytes.js';
import type { Clock } from '../util/clock.js';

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
  /** A frame arrives. If no buffer is posted for it, the device drops it and counts that. */
  deliver(frame: WireFrame): void;
  /** Like `deliver`, but where there is no buffer it returns false, and the wire keeps the frame. */
  offer(frame: WireFrame): boolean;
  /** Like `offer`, but it also returns false while the link is down, or the wire is held. */
  offerWhenReady(frame: WireFrame): boolean;
  /** Offers `frames[start]` up to `frames[end - 1]`, and returns how many were taken. The rest wait for `onRoom`. */
  offerBurst(frames: readonly WireFrame[], start?: number, end?: number): number;
  /**
   * Consecutive TCP segments with `mss` payload bytes each arrive, as one frame that the device may
   * change. Its lengths cover all of it, and its TCP checksum is the sum of the pseudo-header.
   */
  deliverTso(frame: WireFrame, mss: number): void;
  /** The wire can carry again, after it refused a frame. */
  resume(): void;
  /** The wire has delivered its last frame. */
  end(): void;
  /** The wire is broken for good. */
  fail(error: Error): void;
}

/** What the model is plugged into, as the device sees it. */
export interface Wire {
  /** A frame leaves. False keeps it in the device until `resume`. `lost` counts it as discarded. */
  carry(frame: WireFrame): boolean | 'lost';
  /** The first `count` frames leave. Returns how many it took: the rest wait until `resume`. */
  carryBurst?(frames: readonly WireFrame[], count: number): number;
  /** Like `carry`, for a frame as `deliverTso` takes it. A wire without this is given the segments. */
  carryTso?(frame: WireFrame, mss: number): boolean | 'lost';
  /** The driver has posted buffers, so a frame that `offer` refused may fit now. */
  onRoom?(): void;
  /** Frames so far that were lost before they reached the device, by reason. Also after `close`. */
  dropped?(): Readonly<Record<string, number>>;
  close?(): void;
}

/** Plugs a wire into a device. */
export type WireFactory = (port: WirePort) => Wire;

export const builtInWires = {
  /** Loses nothing: when RX has no room, TX waits. */
  loopback: (port) => ({
    carry: (frame) => port.offer(frame),
    carryBurst: (frames, count) => port.offerBurst(frames, 0, count),
    onRoom: () => port.resume(),
  }),
  /** Frames leave and are gone. */
  none: () => ({ carry: () => true, carryBurst: (_, count) => count, carryTso: () => true }),
} satisfies Record<string, WireFactory>;

export type WireName = keyof typeof builtInWires;

export function wireFrameOf(bytes: Uint8Array): WireFrame {
  return { memory: memoryOf(bytes), offset: 0, length: bytes.length };
}

export function bytesOf({ memory, offset, length }: WireFrame): Uint8Array {
  return memory.bytes.subarray(offset, offset + length);
}

/** A wire for a worker: a module whose default export takes the port, and then `data`. */
export interface WireModule {
  readonly module: string | URL;
  readonly data?: unknown;
}

/** A wire for a worker, as `openWire` takes it. */
export interface WireText {
  readonly text: string;
  readonly mtu?: number | undefined;
  readonly offloads?: boolean | undefined;
}
