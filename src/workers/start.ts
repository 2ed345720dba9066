import { setTimeout as sleep } from 'node:timers/promises';
import { ReplaySubject, type Observable } from 'rxjs';
import type { WorkerEvent } from '../machines/events.js';
import type { Nic } from '../nic/nic.js';
import { supervisorOf } from '../nic/open.js';
import type { Supervisor } from '../nic/supervisor.js';
import { isolate } from '../streams/backpressure/multicast.js';
import { disposable } from '../util/disposable.js';
import { GvnicError, toError } from '../util/errors.js';
import { Crew } from './crew.js';
import { Member, type Failure } from './member.js';
import { planWorkers, type Plan, type WorkersOptions } from './options.js';
import { ValueQueue } from './values.js';

export type { WorkersOptions };

/** The threads that serve a NIC's queues. Closing the NIC ends them too. */
export interface Workers<Value = unknown> extends AsyncDisposable {
  /**
   * The values of the streams that the workers' modules return. They wait for a subscriber, and a
   * slow one holds the workers' sources back. It completes when all workers have ended.
   */
  readonly values$: Observable<Value>;
  /** The last 256 failures, and each new one. They are in `nic.events$` too. */
  readonly failures$: Observable<WorkerEvent>;
  /** Gives the queues back to the main thread, by a reset, and resolves when the threads have ended. */
  close(): Promise<void>;
}

/**
 * Hands a NIC's queue pairs to worker threads, each of which runs the default export of `module`.
 * It resolves when they serve them, which takes one reset.
 *
 * @example
 * const workers = await startWorkers(nic, new URL('count.js', import.meta.url), { workers: 2 });
 * workers.values$.subscribe(console.log);
 */
export async function startWorkers<Value = unknown, Data = unknown>(
  nic: Nic,
  module: string | URL,
  options: WorkersOptions<Data> = {},
): Promise<Workers<Value>> {
  const supervisor = supervisorOf('startWorkers', nic);
  const { adapter, queues } = supervisor;
  queues.shutdown.checkOpen();
  if (adapter.bus.share === undefined) {
    throw new GvnicError(
      'unsupported',
      `Other threads cannot reach ${adapter.bus.name}. Workers need a PCI device, or the software ` +
        "gVNIC on a thread of its own: await createWorkerModel() from 'gvnic/model'.",
    );
  }
  if (busy.has(supervisor))
    throw new GvnicError('busy', 'This NIC has workers already. Close those first.');
  const team = new Team<Value>(nic, supervisor, planWorkers(module, options, nic.info.queues));
  await team.start();
  const { values$, failures$ } = team;
  return disposable({ values$, failures$, close: () => team.close() });
}

const busy = new WeakSet<Supervisor>();
const MAX_FAILURES = 256;
/** Between two starts of one worker. Each failure costs every queue two resets. */
const MIN_RESTART_MS = 1000;

type Seat = Plan['seats'][number];

/** One call's workers: it starts them, replaces those that fail, and ends them. */
class Team<Value> {
  readonly #values = new ValueQueue<Value>();
  readonly values$ = this.#values.values$;
  readonly #failures = new ReplaySubject<WorkerEvent>(MAX_FAILURES);
  readonly failures$ = isolate(this.#failures);

  readonly #nic: Nic;
  readonly #supervisor: Supervisor;
  readonly #plan: Plan;
  readonly #crew: Crew;
  readonly #members = new Set<Member>();
  readonly #ending = new AbortController();
  #closed: Promise<void> | undefined;

  constructor(nic: Nic, supervisor: Supervisor, plan: Plan) {
    [this.#nic, this.#supervisor, this.#plan] = [nic, supervisor, plan];
    // A NIC keeps its crew, which knows of memory that a stuck thread may still touch.
    const { adapter, queues } = supervisor;
    this.#crew = (queues.remote as Crew | undefined) ?? new Crew(supervisor);
    queues.remote = adapter.placement = this.#crew;
  }

  async start(): Promise<void> {
    busy.add(this.#supervisor);
    this.#crew.onEnd = () => void (this.#closed ??= this.#endMembers());
    for (const { pairs } of this.#plan.seats) this.#crew.claims.add(pairs);
    try {
      const members = this.#plan.seats.map((seat) => this.#spawn(seat));
      await Promise.all(members.map((member) => this.#load(member)));
      this.#supervisor.queues.shutdown.checkOpen();
      for (const member of members) this.#employ(member, this.#plan.restarts);
      await this.#restart();
      this.#checkPairs();
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#giveBack());
  }

  #spawn(seat: Seat): Member {
    const { adapter, queues, txTimeoutMs } = this.#supervisor;
    const { module, data, timeoutMs } = this.#plan;
    const setup = {
      ...seat,
      module,
      data,
      txTimeoutMs,
      info: this.#nic.info,
      limits: queues.limits(),
    };
    const member = new Member(setup, adapter.bus.share!(), timeoutMs);
    this.#members.add(member);
    member.reports$.subscribe((report) => {
      if (report.type !== 'values') return;
      const { values } = report;
      this.#values.add(values as Value[], () =>
        member.tell({ type: 'credit', values: values.length }),
      );
    });
    void member.gone.then(() => this.#members.delete(member));
    return member;
  }

  async #load(member: Member): Promise<void> {
    if (await hasLoaded(member)) return;
    const { message = 'The NIC was closed while its workers started.', cause } =
      member.failure ?? {};
    throw new GvnicError(member.failure ? 'worker-failed' : 'closed', message, { cause });
  }

  /** A `configure` that was under way before their claims may have removed some. */
  #checkPairs(): void {
    const [pair, { queues }] = [this.#crew.lastClaimedPair, this.#nic.info];
    if (pair < queues) return;
    throw new GvnicError(
      'invalid-option',
      `Queue pair ${pair} was removed while the workers started. Await configure before startWorkers.`,
    );
  }

  #employ(member: Member, restarts: number): void {
    this.#crew.add(member);
    void member.gone.then(() => this.#onGone(member, restarts));
  }

  /** Its rings are in a state that nobody knows, so they are made anew, for the main thread. */
  async #onGone(member: Member, restarts: number): Promise<void> {
    const { failure, setup: seat } = member;
    if (failure === undefined) return;
    this.#report(seat, failure);
    if (!this.#isOpen) return;
    this.#supervisor.send({ type: 'reset', cause: 'worker-failed' });
    let { startedAt } = member;
    for (let left = restarts; left > 0; left--) {
      const waitMs = Math.max(0, startedAt + MIN_RESTART_MS - performance.now());
      await sleep(waitMs, undefined, { signal: this.#ending.signal }).catch(() => {});
      if (!this.#isOpen) return;
      startedAt = performance.now();
      const successor = await this.#loadSuccessor(seat);
      if (!this.#isOpen) return;
      if (successor === undefined) continue;
      this.#employ(successor, left - 1);
      return this.#restart().catch(() => {});
    }
    this.#crew.claims.delete(seat.pairs);
    if (this.#crew.claims.size === 0) await this.close();
  }

  async #loadSuccessor(seat: Seat): Promise<Member | undefined> {
    try {
      const successor = this.#spawn(seat);
      if (await hasLoaded(successor)) return successor;
      if (successor.failure) this.#report(seat, successor.failure);
    } catch (error) {
      const message = `${seat.name} could not be started again: ${toError(error).message}`;
      this.#report(seat, { what: 'failed-to-load', message });
    }
    return undefined;
  }

  get #isOpen(): boolean {
    return this.#closed === undefined && this.#supervisor.queues.shutdown.refusal === undefined;
  }

  #report({ name, pairs: queues }: Seat, { what, message }: Failure): void {
    const event = { type: 'worker', name, what, queues, message } as const;
    this.#supervisor.log(event);
    this.#failures.next(event);
  }

  async #restart(): Promise<void> {
    await this.#supervisor.ask({ kind: 'restart' });
  }

  async #giveBack(): Promise<void> {
    this.#crew.dismiss();
    // It fails only where the NIC ends, and that ends the crew too.
    if (!this.#crew.isEmpty) await this.#restart().catch(() => {});
    await this.#endMembers();
  }

  /** Also those that are still loading. The crew has ended the rest, or is about to. */
  async #endMembers(): Promise<void> {
    const ended = (member: Member): Promise<void> =>
      this.#crew.has(member) ? member.gone : member.end({ type: 'end', error: undefined });
    this.#ending.abort();
    await Promise.all([...this.#members].map(ended));
    this.#crew.claims.clear();
    busy.delete(this.#supervisor);
    this.#values.end();
    this.#failures.complete();
  }
}

/** An exception can overtake the thread's word that it is ready. */
async function hasLoaded(member: Member): Promise<boolean> {
  return (await member.hear('ready')) !== undefined && member.failure === undefined;
}
