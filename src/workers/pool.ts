// The workers of one `startWorkers` call. The pool starts them, replaces any that fail, and ends them.
import { setTimeout as sleep } from 'node:timers/promises';
import { ReplaySubject, Subscription } from 'rxjs';
import type { WorkerEvent } from '../machines/events.js';
import type { Nic } from '../nic/nic.js';
import type { Supervisor } from '../nic/supervisor.js';
import { isolate } from '../streams/backpressure/multicast.js';
import { GvnicError, toError } from '../util/errors.js';
import { WorkerHandle, type Failure } from './handle.js';
import { HostService } from './host-service.js';
import { NicWorkers } from './nic-workers.js';
import {
  checkMessageOptions,
  whenCopyable,
  type MessageOptions,
  type WorkerSpec,
} from './options.js';
import { withOwnCopies } from './own-copy.js';
import { ValueQueue } from './value-queue.js';

const MAX_FAILURES = 256;
/** The least time between two starts of one worker. Each failure costs every queue two resets. */
const MIN_RESTART_MS = 1000;

const nicsWithPool = new WeakSet<Supervisor>();

export class WorkerPool<Value> {
  readonly #values = new ValueQueue<Value>();
  readonly values$ = this.#values.values$;
  readonly #failures = new ReplaySubject<WorkerEvent>(MAX_FAILURES);
  readonly failures$ = isolate(this.#failures);

  readonly #supervisors: readonly Supervisor[];
  readonly #nics: readonly NicWorkers[];
  readonly #hosts: readonly HostService[];
  /** The latest thread of each worker. A successor starts only once its predecessor is gone. */
  readonly #workers: WorkerHandle[] = [];
  /** For each worker, the last message that was sent to it with `replay`. */
  readonly #toReplay = new Map<number, unknown>();
  readonly #subscriptions = new Subscription();
  readonly #closing = new AbortController();
  #closed: Promise<void> | undefined;

  constructor(nics: readonly Nic[], supervisors: readonly Supervisor[]) {
    this.#supervisors = supervisors;
    this.#nics = supervisors.map(nicWorkersOf);
    this.#hosts = nics.map((nic, at) => new HostService(nic, supervisors[at]!, this.#nics[at]!));
  }

  async start(specs: readonly WorkerSpec[]): Promise<void> {
    const close = (): void => void this.close();
    for (const [at, supervisor] of this.#supervisors.entries()) {
      nicsWithPool.add(supervisor);
      this.#nics[at]!.threads = this.#workers;
      for (const { pairs } of specs) this.#nics[at]!.claims.add(pairs[at]!);
      this.#subscriptions.add(supervisor.queues.ending$.subscribe({ next: close, error: close }));
    }
    try {
      const workers = specs.map((spec) => this.#spawn(spec));
      await Promise.all(workers.map(checkLoaded));
      for (const { queues } of this.#supervisors) queues.shutdown.checkOpen();
      for (const worker of workers) this.#add(worker, worker.spec.restarts);
      await Promise.all(this.#supervisors.map(restart));
      this.#checkPairs();
      for (const hosts of this.#hosts) hosts.checkMainThread();
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async send(value: unknown, options: MessageOptions): Promise<void> {
    if (this.#closed)
      throw new GvnicError('closed', 'The workers have ended. Start them again to go on.');
    const { to, replay, transferList } = checkMessageOptions(options, this.#workers.length);
    const workers = to === undefined ? this.#workers : [this.#workers[to]!];
    if (to !== undefined && !replay && workers[0]!.isGone) {
      const message = `${workers[0]!.spec.name} has failed, and is not running now. To have it get the message when it is started again, give replay: true.`;
      throw new GvnicError('worker-failed', message);
    }
    const trimmed = transferList.length > 0 ? value : withOwnCopies(value);
    const message = replay ? whenCopyable('A message', () => structuredClone(trimmed)) : trimmed;
    if (replay) for (const { spec } of workers) this.#toReplay.set(spec.index, message);
    const post = ({ channel }: WorkerHandle): Promise<unknown> =>
      channel.askTransferring(transferList, 'message', message);
    await Promise.all(whenCopyable('A message', () => workers.map(post)));
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#end());
  }

  #spawn(spec: WorkerSpec): WorkerHandle {
    const worker: WorkerHandle = new WorkerHandle(spec, this.#supervisors, {
      values: (values) => this.#values.add(values as Value[]),
      openHost: (nic, port, options) =>
        void this.#hosts[nic]!.serve(port, options, spec.pairs[nic]!, worker.gone),
    });
    this.#workers[spec.index] = worker;
    if (this.#toReplay.has(spec.index))
      worker.channel.tell('message', this.#toReplay.get(spec.index));
    return worker;
  }

  /** A `configure` that was under way before the pairs were claimed may have removed some. */
  #checkPairs(): void {
    for (const [at, { lastClaimedPair }] of this.#nics.entries()) {
      if (lastClaimedPair < this.#supervisors[at]!.queues.count) continue;
      const message = `Queue pair ${lastClaimedPair} was removed while the workers started. Await configure before startWorkers.`;
      throw new GvnicError('invalid-option', message);
    }
  }

  #add(worker: WorkerHandle, restarts: number, startedAt = performance.now()): void {
    for (const pairs of worker.nics) this.#nics[pairs.nicIndex]!.add(pairs);
    void worker.gone.then(() => worker.failure && this.#replace(worker, restarts, startedAt));
  }

  async #replace({ spec, failure }: WorkerHandle, left: number, startedAt: number): Promise<void> {
    const { signal } = this.#closing;
    this.#report(spec, failure!);
    if (signal.aborted) return;
    // Nobody knows the state of the worker's rings, so a reset makes new ones for the main thread.
    for (const each of this.#supervisors) each.send({ type: 'reset', cause: 'worker-failed' });
    while (left-- > 0) {
      const waitMs = Math.max(0, startedAt + MIN_RESTART_MS - performance.now());
      await sleep(waitMs, undefined, { signal }).catch(() => {});
      startedAt = performance.now();
      const successor = signal.aborted ? undefined : await this.#loadSuccessor(spec);
      if (signal.aborted) return;
      if (successor === undefined) continue;
      this.#add(successor, left, startedAt);
      await Promise.allSettled(this.#supervisors.map(restart));
      return;
    }
    for (const [at, { claims }] of this.#nics.entries()) claims.delete(spec.pairs[at]!);
    if (this.#nics[0]!.claims.size === 0) await this.close();
  }

  async #loadSuccessor(spec: WorkerSpec): Promise<WorkerHandle | undefined> {
    try {
      const successor = this.#spawn(spec);
      if (await successor.hasLoaded()) return successor;
      if (successor.failure) this.#report(spec, successor.failure);
    } catch (error) {
      const message = `${spec.name} could not be started again: ${toError(error).message}`;
      this.#report(spec, { what: 'failed-to-load', message });
    }
    return undefined;
  }

  #report({ name, pairs }: WorkerSpec, { what, message }: Failure): void {
    const events = pairs.map(
      (queues) => ({ type: 'worker', name, what, queues, message }) as const,
    );
    for (const [at, supervisor] of this.#supervisors.entries()) supervisor.log(events[at]!);
    this.#failures.next(events[0]!);
  }

  async #end(): Promise<void> {
    this.#closing.abort();
    this.#subscriptions.unsubscribe();
    for (const worker of this.#workers) worker.send({ type: 'dismiss' });
    // A restart takes the rings back. It is refused by a NIC that is ending, which does so anyway.
    const inUse = this.#supervisors.filter((_, at) => !this.#nics[at]!.isEmpty);
    await Promise.allSettled([...inUse.map(restart), ...this.#workers.map(({ gone }) => gone)]);
    for (const hosts of this.#hosts) hosts.close();
    for (const { claims } of this.#nics) claims.clear();
    for (const supervisor of this.#supervisors) nicsWithPool.delete(supervisor);
    this.#values.end();
    this.#failures.complete();
  }
}

const restart = (supervisor: Supervisor): Promise<unknown> => supervisor.ask({ kind: 'restart' });

/** A NIC keeps its `NicWorkers` from one pool to the next, since a stuck thread outlives its pool. */
function nicWorkersOf(supervisor: Supervisor): NicWorkers {
  const { adapter, queues } = supervisor;
  queues.shutdown.checkOpen();
  if (adapter.bus.share === undefined) {
    throw new GvnicError(
      'unsupported',
      `Other threads cannot reach ${adapter.bus.name}. Workers need a PCI device, or the software ` +
        "gVNIC on a thread of its own: await createWorkerModel() from 'gvnic/model', or forWorkers: true in openNicOn.",
    );
  }
  if (nicsWithPool.has(supervisor))
    throw new GvnicError('busy', 'This NIC has workers already. Close those first.');
  queues.remote ??= adapter.placement = new NicWorkers(queues);
  return queues.remote as NicWorkers;
}

async function checkLoaded(worker: WorkerHandle): Promise<void> {
  if (await worker.hasLoaded()) return;
  const { message = 'The NIC was closed while its workers started.', cause } = worker.failure ?? {};
  throw new GvnicError(worker.failure ? 'worker-failed' : 'closed', message, { cause });
}
