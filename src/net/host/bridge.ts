import { Subscription } from 'rxjs';
import { checkInteger, checkKeys, invalidOption } from '../../util/checks.js';
import { GvnicError, hasCode } from '../../util/errors.js';
import { frameProblem, type Nic } from '../../index.js';
import type { Tap } from '../../platform/os/tap.js';
import { parseMac } from '../packet/ethernet.js';
import { Outlet } from '../../streams/backpressure/outlet.js';
import { Source } from '../../streams/backpressure/source.js';

/** A TAP's MTU can be raised to 65521, and a frame that was cut could pass for a whole one. */
const MAX_FRAME = 65_536 + 18;

/** For `openBridge`. */
export interface BridgeOptions {
  /** The name of the TAP interface to create, or of a persistent one, which is left as it was found. */
  readonly tap: string;
  /** Resets the NIC mid-traffic, each time that this many frames have gone to it. */
  readonly resetEvery?: number | undefined;
}

/** A bridge's counters since it was opened. */
export interface BridgeStats {
  /** Frames from the kernel that the NIC took. */
  readonly toNic: number;
  /** Frames from the NIC that the kernel took. */
  readonly toKernel: number;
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
  checkKeys('openBridge', options, ['tap', 'resetEvery']);
  if (options.resetEvery !== undefined) {
    checkInteger('resetEvery', options.resetEvery, 1, Number.MAX_SAFE_INTEGER);
  }
  await (await import('../../platform/os/load.js')).needLinux('A bridge');
  const { Tap } = await import('../../platform/os/tap.js');
  return join(nic, new Tap(options.tap, nic.info.mtu, parseMac(nic.info.mac)), options);
}

function join(nic: Nic, tap: Tap, { tap: name, resetEvery = Infinity }: BridgeOptions): Bridge {
  const stats = { toNic: 0, toKernel: 0, dropped: { tooLong: 0, tooShort: 0, tapDown: 0 } };
  const running = new Subscription();
  // While it is held, frames wait in the kernel's queue, which slows the sockets that feed it.
  const source = new Source({ onChange: (held) => (held ? tap.pause() : tap.resume()) });
  const outgoing = new Outlet<Uint8Array>({ source });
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

  const buffer = new Uint8Array(MAX_FRAME);
  const fromKernel = (length: number): void => {
    const frame = buffer.subarray(0, length);
    const problem = frameProblem(frame, nic.info.mtu);
    if (problem) {
      stats.dropped[problem === 'too-long' ? 'tooLong' : 'tooShort']++;
      return;
    }
    outgoing.next(frame, source);
    if (++stats.toNic % resetEvery === 0) nic.reset().catch(endUnlessClosing);
  };
  tap.listen(buffer, fromKernel, () =>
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
  running.add(
    nic.packets$.subscribe({
      // The kernel takes each frame within the call, so RX goes no faster than it does.
      next({ data }) {
        if (tap.write(data)) stats.toKernel++;
        else stats.dropped.tapDown++;
      },
      error: end,
      complete: end,
    }),
  );
  return {
    done,
    stats: () => ({ ...stats, dropped: { ...stats.dropped, inKernel: tap.dropped } }),
    close: () => end(),
    [Symbol.dispose]: () => end(),
  };
}
