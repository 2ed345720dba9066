// `openHost`. ip-host.ts has the host itself, and stack.ts says where its kinds differ.
import { filter, firstValueFrom, takeUntil } from 'rxjs';
import { workerLinkOf } from '../nic/worker-link.js';
import { environment } from '../util/environment.js';
import { GvnicError } from '../util/errors.js';
import { checkHostNic, type HostNic } from './host-nic.js';
import { findHost, IpHost, loadStack, type Host, type StackFactory } from './ip-host.js';
import { checkHostOptions, type HostOptions } from './options.js';
import { OwnStack } from './own-stack.js';
import { SecondaryStack } from './workers/secondary.js';

const DHCP_TIMEOUT_MS = 30_000;

/**
 * Starts an IP host with UDP sockets on `nic`, and resolves when the host has an address. Without
 * options, it gets the address by DHCP. With `tap`, the host shares the NIC with the kernel, and
 * does not wait for an address.
 *
 * Rejects with `no-lease` if DHCP gives no address in time, `invalid-option` for a bad option,
 * `closed` if the NIC closes first, and `aborted` if `signal` is aborted. With `tap`, it needs
 * Linux, and root or `CAP_NET_ADMIN`.
 *
 * If workers and the main thread each open a host on one NIC with the same options, those hosts act
 * as one.
 */
export async function openHost(nic: HostNic, options: HostOptions = {}): Promise<Host> {
  const addressing = checkHostOptions(options);
  checkHostNic(nic);
  const { clock = environment().clock, dhcpTimeoutMs = DHCP_TIMEOUT_MS, signal, tap } = options;
  const link = workerLinkOf(nic);
  let createStack: StackFactory = (core) => new OwnStack(core, addressing);
  if (link) createStack = (core) => new SecondaryStack(core, link, options, addressing);
  else if (tap !== undefined) createStack = await loadStack(options);
  if (signal?.aborted) throw abortedBy(signal);
  const host =
    findHost(nic, options, ({ isForWorkers }) => isForWorkers) ??
    new IpHost(nic, { ...options, clock }, createStack);
  host.isForWorkers = false;
  host.closeOnAbort(signal);
  if (link) await host.stack.started;
  if (tap !== undefined && host.isOpen) return host;

  const giveUp = (): void => {
    const message = `No DHCP server gave a lease in ${dhcpTimeoutMs} ms. Check the link, raise dhcpTimeoutMs, or give a static address.`;
    host.end(new GvnicError('no-lease', message));
  };
  const timer = dhcpTimeoutMs === Infinity ? undefined : clock.setTimeout(giveUp, dhcpTimeoutMs);
  const configured$ = host.config$.pipe(filter(Boolean));
  const refusals = host.core.output.noQueue$.pipe(takeUntil(configured$));
  refusals.subscribe({ next: (error) => host.end(error), error() {} });
  const config = await firstValueFrom(configured$, { defaultValue: undefined }).finally(() =>
    clock.clearTimeout(timer),
  );
  if (config) return host;
  if (signal?.aborted) throw abortedBy(signal);
  const message = link
    ? 'The host had no address yet when the workers ended, or the main thread closed its own host.'
    : 'The NIC closed before the host had an address. Open it again to go on.';
  throw new GvnicError('closed', message);
}

function abortedBy({ reason: cause }: AbortSignal): GvnicError {
  return new GvnicError('aborted', 'Opening the host was aborted.', { cause });
}
