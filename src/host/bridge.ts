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
import { framesOf } from './from-kernel.js';
import { ToKernel } from './to-kernel.js';

/** For `openBridge`. */
export interface BridgeOptions {
  /** The name of the TAP interface to create, or of a persistent one, which is left as it was found. */
  readonly tap: string;
  /** Resets the NIC mid-traffic, each time that this many frames have gone to it, counted as on a cable. */
  readonly resetEvery?: number | undefined;
  /** With false, the TAP carries only what a cable would, and no TCP packet over its MTU. Default: true. */
  readonly offloads?: boolean | undefined;
}

/** A bridge's counters since it was opened. */
export interface BridgeStats {
  /** Frames from the kernel that the NIC took. One that the device cuts up is one, as in `stats().tx`. */
  readonly toNic: number;
  /** Frames from the NIC that the kernel took. */
  readonly toKernel: number;
  /** Segments that RSC had merged into those, besides the first of each. */
  readonly merged: number;
  readonly dropped: {
    /** From the kernel, and beyond the NIC's MTU. */
    readonly tooLong: number;
    readonly tooShort: number;
    /** From the NIC, while the interface was down. */
    readonly tapDown: number;
    /** From the kernel, whose queue for the TAP was full. */
    readonly inKernel: number;
  };
}

/** A NIC joined to a TAP interface. It lives through the NIC's resets, and ends when the NIC does. */
export interface Bridge extends Disposable {
  /** Resolves when the bridge or the NIC closes. Rejects if the NIC fails or the TAP is deleted. */
  readonly done: Promise<void>;
  stats(): BridgeStats;
  /** Lets go of the TAP. The NIC stays open, and still sends the frames that it took. */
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
  return join(nic, new Tap(options.tap, nic.info.mtu, offloads, parseMac(nic.info.mac)), options);
}

function join(nic: Nic, tap: Tap, { tap: name, resetEvery = Infinity }: BridgeOptions): Bridge {
  const stats = { toNic: 0, dropped: { tooLong: 0, tooShort: 0 } };
  const running = new Subscription();
  // While it is held, frames wait in the kernel's queue, which slows the sockets that feed it.
  const source = new Source({ onChange: (held) => (held ? tap.pause() : tap.resume()) });
  const outgoing = new SourceMulticast<Frame>(source);
  let end!: (error?: unknown) => void;
  const done = new Promise<void>((resolve, reject) => {
    end = (error) => {
      running.unsubscribe();
      if (error) reject(error);
      else resolve();
    };
  });
  // Awaiting it is optional.
  done.catch(() => {});
  const endUnlessClosing = (error: unknown): void => {
    if (!hasCode(error, 'closed', 'aborted')) end(error);
  };

  const buffer = new VnetBuffer(tap.headerLength);
  let untilReset = resetEvery;
  const fromKernel = (length: number): number => {
    const taken = framesOf(buffer.frame, buffer.decode(length), mtu);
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
  tap.listen(buffer.bytes, fromKernel, () =>
    end(
      new GvnicError(
        'io',
        `The TAP ${name} was deleted. Start the bridge again to make a new one.`,
      ),
    ),
  );
  running.add(() => {
    tap.close();
    outgoing.end();
  });
  nic.sendAll(outgoing.values$, { invalid: 'drop' }).catch(endUnlessClosing);

  let { mtu } = nic.info;
  const followMtu = (): void => {
    if (mtu !== nic.info.mtu) tap.setMtu((mtu = nic.info.mtu));
  };
  running.add(nic.state$.subscribe(followMtu));
  running.add(nic.link$.subscribe((up) => tap.setCarrier(up)));
  const toKernel = new ToKernel(tap);
  // The page shows a subscriber by its function's name.
  const toTap = (burst: RxBurst): void => toKernel.write(burst);
  running.add(burstsOf(nic).subscribe({ next: toTap, error: end, complete: end }));
  return {
    done,
    stats: () => ({
      toNic: stats.toNic,
      toKernel: toKernel.taken,
      merged: toKernel.merged,
      dropped: { ...stats.dropped, tapDown: toKernel.refused, inKernel: tap.dropped },
    }),
    close: () => end(),
    [Symbol.dispose]: () => end(),
  };
}
