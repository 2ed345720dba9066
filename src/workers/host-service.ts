// Serves the hosts that a pool's workers open on one NIC. src/host/workers does the work.
import type { MessagePort } from 'node:worker_threads';
import { warnOfLostQueues } from '../host/stack-registry.js';
import type { Nic } from '../nic/nic.js';
import type { Supervisor } from '../nic/supervisor.js';
import { Channel } from '../platform/channel.js';
import type { NicWorkers } from './nic-workers.js';
import { TxRelay } from './tx-relay.js';

export class HostService {
  readonly #nic: Nic;
  readonly #supervisor: Supervisor;
  readonly #workers: NicWorkers;
  readonly #closing = new AbortController();
  #hasWorkerHosts = false;

  constructor(nic: Nic, supervisor: Supervisor, workers: NicWorkers) {
    [this.#nic, this.#supervisor, this.#workers] = [nic, supervisor, workers];
  }

  /** `pairs` and `gone` are those of the worker that has opened the host. */
  async serve(
    port: MessagePort,
    options: object,
    pairs: readonly number[],
    gone: Promise<unknown>,
  ): Promise<void> {
    const { router, tx } = this.#supervisor.queues;
    if (!this.#hasWorkerHosts)
      router.setFallback(new TxRelay(() => this.#workers.findSender(), tx[0]!.counters));
    this.#hasWorkerHosts = true;
    const { servePrimary } = await import('../host/workers/primary.js');
    await servePrimary(this.#nic, new Channel(port), {
      options,
      pairs,
      gone,
      signal: this.#closing.signal,
    });
  }

  /** Warns if a host or a bridge on the main thread now misses packets that no worker passes on. */
  checkMainThread(): void {
    const { localPairs, rxSources } = this.#supervisor.queues;
    // RSS does not place ARP, which the model gives to queue 0.
    const hearsAll = [0, ...this.#nic.info.rssTable].every((queue) => localPairs.includes(queue));
    if (!hearsAll && !this.#hasWorkerHosts) warnOfLostQueues(rxSources);
  }

  close(): void {
    this.#closing.abort();
    this.#supervisor.queues.router.setFallback(undefined);
  }
}
