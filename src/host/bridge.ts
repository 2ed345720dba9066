import { Subscription } from 'rxjs';
import { burstsOf } from '../nic/bursts.js';
import { checkNic, type Nic } from '../nic/nic.js';
import { compileFilter, type FilterSource } from '../packet/filter/compile.js';
import type { Tap } from '../platform/os/tap.js';
import { rxQueuesOf } from '../streams/backpressure/policy.js';
import type { RxBurst } from '../streams/rx/burst.js';
import { checkChoice, checkInteger, checkKeys, invalidOption } from '../util/checks.js';
import { hasCode } from '../util/errors.js';
import { registerStack } from './stack-registry.js';
import { TapLink, type BridgeStats } from './tap-link.js';

/** The options of `openBridge`. */
export interface BridgeOptions {
  /**
   * The name of the TAP interface to create, such as `gv0`. Required. An existing persistent TAP is
   * reused, and its settings are restored on close.
   */
  readonly tap: string;
  /**
   * Selects the received packets that the kernel gets, so that the application can handle the rest.
   * Give a filter such as `'not udp port 53'`, or a function that returns true for the kernel's
   * frames. The function's argument is valid only during the call. Default: every packet.
   */
  readonly filter?: FilterSource | ((frame: Uint8Array) => boolean) | undefined;
  /**
   * Resets the NIC each time that this many frames have been sent, to test recovery. It is an
   * integer from 1, and each TSO segment counts as a frame. Default: never.
   */
  readonly resetEvery?: number | undefined;
  /**
   * Whether TCP crosses the TAP in packets of up to 64 KB, which is faster. If false, the TAP
   * carries only frames that fit its MTU. Default: true.
   */
  readonly offloads?: boolean | undefined;
}

/** A NIC joined to a TAP interface. The bridge survives NIC resets, and ends when the NIC does. */
export interface Bridge extends Disposable {
  /** Resolves when the bridge or the NIC closes. Rejects if the NIC fails or the TAP is deleted. */
  readonly done: Promise<void>;
  /** Returns the counts of the frames that have crossed the bridge, and of those dropped. */
  stats(): BridgeStats;
  /** Closes the TAP. The NIC stays open, and still sends the frames that it has accepted. */
  close(): void;
}

/**
 * Runs the kernel's network stack over `nic`, through a TAP interface with the NIC's MAC address,
 * MTU and link state. Resolves with the bridge once the interface exists. You must give the
 * interface an address yourself. Needs Linux, and root or `CAP_NET_ADMIN`.
 *
 * Rejects with `io` if the TAP cannot be opened, as when that privilege is missing, `unsupported`
 * on a system other than Linux, and `invalid-option` for a bad option.
 */
export async function openBridge(nic: Nic, options: BridgeOptions): Promise<Bridge> {
  if (typeof options?.tap !== 'string') {
    throw invalidOption('tap', options?.tap, "the name of an interface, such as 'gv0'");
  }
  checkKeys('openBridge', options, ['tap', 'filter', 'resetEvery', 'offloads']);
  checkChoice('offloads', options.offloads ?? true, [true, false]);
  if (options.resetEvery !== undefined) {
    checkInteger('resetEvery', options.resetEvery, 1, Number.MAX_SAFE_INTEGER);
  }
  const isForKernel = selectorOf(options.filter);
  await (await import('../platform/os/load.js')).needNodeOnLinux('A bridge');
  const os = await import('../platform/os/tap.js');
  return runBridge(checkNic('openBridge', nic), os.Tap, options, isForKernel);
}

type Selector = (burst: RxBurst, index: number) => boolean;

function selectorOf(filter: BridgeOptions['filter']): Selector | undefined {
  if (filter === undefined) return undefined;
  if (typeof filter === 'function') {
    return (burst, index) => {
      const offset = burst.offset(index);
      return filter(burst.bytes(index).subarray(offset, offset + burst.length(index)));
    };
  }
  const compiled = compileFilter(filter);
  return (burst, index) => burst.matches(index, compiled);
}

function runBridge(
  nic: Nic,
  OsTap: typeof Tap,
  options: BridgeOptions,
  isForKernel: Selector | undefined,
): Bridge {
  const { tap: name, offloads = true, resetEvery = Infinity } = options;
  const subscriptions = new Subscription();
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

  let untilReset = resetEvery;
  const onSent = (frames: number): void => {
    if ((untilReset -= frames) > 0) return;
    untilReset = resetEvery + (untilReset % resetEvery);
    nic.reset().catch((error: unknown) => hasCode(error, 'closed', 'aborted') || end(error));
  };
  const link = new TapLink(nic, OsTap, { name, offloads, onFailure: end, onSent });
  subscriptions.add(() => link.close());
  subscriptions.add(
    registerStack(rxQueuesOf(nic.packets$), { isFiltered: isForKernel !== undefined }),
  );

  // This function is named because the live page labels each subscriber by function name.
  const toTap = (burst: RxBurst): void => {
    try {
      for (let index = 0; index < burst.count; index++) {
        if (isForKernel && !isForKernel(burst, index)) continue;
        const memory = { bytes: burst.bytes(index), view: burst.view(index) };
        const packet = { memory, offset: burst.offset(index), length: burst.length(index) };
        link.writer.add(
          packet,
          burst.l4(index) === 'tcp' && burst.checksum(index) === 'good',
          burst.mss(index),
        );
      }
      link.writer.flush();
    } catch (error) {
      end(error);
    }
  };
  subscriptions.add(burstsOf(nic).subscribe({ next: toTap, error: end, complete: end }));
  return { done, stats: () => link.stats(), close: () => end(), [Symbol.dispose]: () => end() };
}
