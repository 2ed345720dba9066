import { Subscription } from 'rxjs';
import type { RxBurst } from '../streams/rx/burst.js';
import type { Nic } from '../nic/nic.js';
import type { Frame } from '../hw/datapath/frames.js';
import { burstsOf } from '../nic/bursts.js';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import { GvnicError, hasCode } from '../util/errors.js';
import type { Tap } from '../platform/os/tap.js';
import { parseMac } from '../packet/ethernet.js';
import { VnetBuffer } from '../packet/vnet.js';
import { SourceMulticast } from '../streams/backpressure/multicast.js';
import { Source } from '../streams/backpressure/source.js';
import { framesForNic } from './from-kernel.js';
import { TapWriter } from './to-kernel.js';

/** The options of `openBridge`. */
export interface BridgeOptions {
  /** The name of the TAP to create. An existing persistent TAP is reused, and restored on close. */
  readonly tap: string;
  /** Resets the NIC after every this many frames sent. Each TSO segment counts as a frame. */
  readonly resetEvery?: number | undefined;
  /** If false, the TAP carries only wire frames, with no TSO packet over its MTU. Default: true. */
  readonly offloads?: boolean | undefined;
}

/** A bridge's counters since it was opened. */
export interface BridgeStats {
  /** Frames from the kernel that the NIC accepted. A TSO frame counts once, as in `stats().tx`. */
  readonly toNic: number;
  /** Frames from the NIC that the kernel accepted. */
  readonly toKernel: number;
  /** Extra segments that RSC merged into the `toKernel` frames, not counting each frame's first. */
  readonly merged: number;
  readonly dropped: {
    /** Frames from the kernel that exceeded the NIC's MTU. */
    readonly tooLong: number;
    readonly tooShort: number;
    /** Frames from the NIC that arrived while the TAP interface was down. */
    readonly tapDown: number;
    /** Frames that the kernel dropped because its queue for the TAP was full. */
    readonly inKernel: number;
  };
}

/** A NIC joined to a TAP interface. The bridge survives NIC resets, and ends when the NIC does. */
export interface Bridge extends Disposable {
  /** Resolves when the bridge or the NIC closes. Rejects if the NIC fails or the TAP is deleted. */
  readonly done: Promise<void>;
  stats(): BridgeStats;
  /** Closes the TAP. The NIC stays open, and still sends the frames that it has accepted. */
  close(): void;
}

/**
 * Runs the kernel's network stack over `nic`, through a TAP interface with the NIC's MAC address,
 * MTU and link state. Linux only. Giving the interface an address is up to you.
 */
export async function openBridge(nic: Nic, options: BridgeOptions): Promise<Bridge> {
  if (typeof options?.tap !== 'string') {
    throw invalidOption('tap', options?.tap, "the name of an interface, such as 'gv0'");
  }
  checkKeys('openBridge', options, ['tap', 'resetEvery', 'offloads']);
  const offloads = checkChoice('offloads', options.offloads ?? true, [true, false]);
  if (options.resetEvery !== undefined) {
    checkInteger('resetEvery', options.resetEvery, 1, Number.MAX_SAFE_INTEGER);
  }
  await (await import('../platform/os/load.js')).needLinux('A bridge');
  const { Tap } = await import('../platform/os/tap.js');
  const tap = new Tap(options.tap, nic.info.mtu, offloads, parseMac(nic.info.mac));
  return runBridge(nic, tap, options.tap, options.resetEvery);
}

function runBridge(nic: Nic, tap: Tap, name: string, resetEvery = Infinity): Bridge {
  const stats = { toNic: 0, dropped: { tooLong: 0, tooShort: 0 } };
  const subscriptions = new Subscription();
  // Under backpressure we stop reading the TAP. Frames queue in the kernel, slowing its sockets.
  const source = new Source({ onChange: (held) => (held ? tap.pause() : tap.resume()) });
  const outgoing = new SourceMulticast<Frame>(source);
  let end!: (error?: unknown) => void;
  const done = new Promise<void>((resolve, reject) => {
    end = (error) => {
      subscriptions.unsubscribe();
      if (error) reject(error);
      else resolve();
    };
  });
  // The caller need not await `done`, so prevent an unhandled rejection.
  done.catch(() => {});
  const endUnlessClosing = (error: unknown): void => {
    if (!hasCode(error, 'closed', 'aborted')) end(error);
  };

  const buffer = new VnetBuffer(tap.headerLength);
  let untilReset = resetEvery;
  const fromKernel = (length: number): number => {
    const taken = framesForNic(buffer.frame, buffer.decode(length), mtu);
    if (typeof taken === 'string') {
      stats.dropped[taken === 'too-long' ? 'tooLong' : 'tooShort']++;
      return 1;
    }
    for (const frame of taken.frames) outgoing.next(frame, source);
    stats.toNic += taken.frames.length;
    if ((untilReset -= taken.segments) <= 0) {
      untilReset = resetEvery + (untilReset % resetEvery);
      nic.reset().catch(endUnlessClosing);
    }
    return taken.segments;
  };
  const deleted = `The TAP ${name} was deleted. Start the bridge again to make a new one.`;
  tap.listen(buffer.bytes, fromKernel, () => end(new GvnicError('io', deleted)));
  subscriptions.add(() => {
    tap.close();
    outgoing.end();
  });
  nic.sendAll(outgoing.values$, { invalid: 'drop' }).catch(endUnlessClosing);

  let { mtu } = nic.info;
  const followMtu = (): void => {
    if (mtu !== nic.info.mtu) tap.setMtu((mtu = nic.info.mtu));
  };
  subscriptions.add(nic.state$.subscribe(followMtu));
  subscriptions.add(nic.link$.subscribe((up) => tap.setCarrier(up)));
  const toKernel = new TapWriter(tap);
  // This function is named because the live page labels each subscriber by function name.
  const toTap = (burst: RxBurst): void => toKernel.write(burst);
  subscriptions.add(burstsOf(nic).subscribe({ next: toTap, error: end, complete: end }));
  return {
    done,
    stats: () => ({
      toNic: stats.toNic,
      toKernel: toKernel.accepted,
      merged: toKernel.merged,
      dropped: { ...stats.dropped, tapDown: toKernel.refused, inKernel: tap.dropped },
    }),
    close: () => end(),
    [Symbol.dispose]: () => end(),
  };
}
