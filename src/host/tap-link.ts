// Joins a NIC to a TAP, for the bridge and for a host that shares its NIC. Frames from the kernel
// all go out. The owner chooses which received packets the kernel gets, and gives them to `writer`.
import { Subscription } from 'rxjs';
import type { Frame } from '../hw/datapath/frames.js';
import { parseMac } from '../packet/ethernet.js';
import { VnetBuffer } from '../packet/vnet.js';
import type { Tap } from '../platform/os/tap.js';
import { SourceMulticast } from '../streams/backpressure/multicast.js';
import { Source } from '../streams/backpressure/source.js';
import { GvnicError, hasCode } from '../util/errors.js';
import { framesForNic } from './from-kernel.js';
import type { HostNic } from './host-nic.js';
import { TapWriter } from './to-kernel.js';

/** A bridge's counters since it was opened. */
export interface BridgeStats {
  /** Frames from the kernel that the NIC accepted. A TSO frame counts once, as in `stats().tx`. */
  readonly toNic: number;
  /** Frames from the NIC that the kernel accepted. */
  readonly toKernel: number;
  /** TCP segments that RSC merged into the `toKernel` frames, besides the first of each frame. */
  readonly merged: number;
  /** Frames that were dropped, by reason. */
  readonly dropped: {
    /** Frames from the kernel that exceeded the NIC's MTU. */
    readonly tooLong: number;
    /** Frames from the kernel that were too short for the NIC to send. */
    readonly tooShort: number;
    /** Frames from the NIC that arrived while the TAP interface was down. */
    readonly tapDown: number;
    /** Frames that the kernel dropped because its queue for the TAP was full. */
    readonly inKernel: number;
  };
}

export interface TapLinkOptions {
  readonly name: string;
  readonly offloads: boolean;
  /** Called if the TAP is deleted, or the NIC fails. */
  readonly onFailure: (error: Error) => void;
  /** Called after each read from the TAP, with the number of frames that it makes on the wire. */
  readonly onSent?: (frames: number) => void;
}

export class TapLink {
  readonly writer: TapWriter;
  readonly #tap: Tap;
  readonly #subscriptions = new Subscription();
  readonly #refused = { tooLong: 0, tooShort: 0 };
  #toNic = 0;

  constructor(
    nic: HostNic,
    OsTap: typeof Tap,
    { name, offloads, onFailure, onSent }: TapLinkOptions,
  ) {
    let { mtu } = nic.info;
    const tap = (this.#tap = new OsTap(name, mtu, offloads, parseMac(nic.info.mac)));
    this.writer = new TapWriter(tap);
    // Under backpressure we stop reading the TAP. Frames queue in the kernel, slowing its sockets.
    const source = new Source({ onChange: (held) => (held ? tap.pause() : tap.resume()) });
    const outgoing = new SourceMulticast<Frame>(source);
    const buffer = new VnetBuffer(tap.headerLength);
    const fromKernel = (length: number): number => {
      const taken = framesForNic(buffer.frame, buffer.decode(length), mtu);
      if (typeof taken === 'string') {
        this.#refused[taken === 'too-long' ? 'tooLong' : 'tooShort']++;
        return 1;
      }
      for (const frame of taken.frames) outgoing.next(frame, source);
      this.#toNic += taken.frames.length;
      onSent?.(taken.segments);
      return taken.segments;
    };
    const deleted = `The TAP ${name} was deleted. Start again to make a new one.`;
    tap.listen(buffer.bytes, fromKernel, () => onFailure(new GvnicError('io', deleted)));
    this.#subscriptions.add(() => {
      tap.close();
      outgoing.end();
    });
    nic.sendAll(outgoing.values$, { invalid: 'drop' }).catch((error: Error) => {
      if (!hasCode(error, 'closed', 'aborted')) onFailure(error);
    });
    const followMtu = (): void => {
      if (mtu !== nic.info.mtu) tap.setMtu((mtu = nic.info.mtu));
    };
    this.#subscriptions.add(nic.state$?.subscribe(followMtu));
    this.#subscriptions.add(nic.link$.subscribe((up) => tap.setCarrier(up)));
  }

  stats(): BridgeStats {
    const { accepted, merged, refused } = this.writer;
    const dropped = { ...this.#refused, tapDown: refused, inKernel: this.#tap.dropped };
    return { toNic: this.#toNic, toKernel: accepted, merged, dropped };
  }

  close(): void {
    this.#subscriptions.unsubscribe();
  }
}
