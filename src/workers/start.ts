import { ReplaySubject, type Observable } from 'rxjs';
import type { WorkerEvent } from '../machines/events.js';
import type { Nic } from '../nic/nic.js';
import { supervisorOf } from '../nic/open.js';
import type { Supervisor } from '../nic/supervisor.js';
import { isolate } from '../streams/backpressure/outlet.js';
import { disposable } from '../util/disposable.js';
import { GvnicError } from '../util/errors.js';
import { Crew } from './crew.js';
import { Member } from './member.js';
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
  queues.checkOpen();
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
  #closed: Promise<void> | undefined;

  constructor(nic: Nic, supervisor: Supervisor, plan: Plan) {
    [this.#nic, this.#supervisor, this.#plan] = [nic, supervisor, plan];
    // A NIC keeps its crew, which knows of memory that a stuck thread may still touch.
    const { adapter, queues } = supervisor;
    this.#crew = (queues.elsewhere as Crew | undefined) ?? new Crew(supervisor);
    queues.elsewhere = adapter.placement = this.#crew;
  }

  async start(): Promise<void> {
    busy.add(this.#supervisor);
    this.#crew.onEnd = () => void (this.#closed ??= this.#endMembers());
    try {
      const members = this.#plan.seats.map((seat) => this.#spawn(seat));
      await Promise.all(members.map((member) => this.#load(member)));
      this.#supervisor.queues.checkOpen();
      for (const member of members) this.#employ(member, this.#plan.restarts);
      await this.#restart();
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#giveBack());
  }

  #spawn(seat: Plan['seats'][number]): Member {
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
    if (await member.hear('ready')) return;
    const { message = 'The NIC was closed while its workers started.', cause } =
      member.failure ?? {};
    throw new GvnicError(member.failure ? 'worker-failed' : 'closed', message, { cause });
  }

  #employ(member: Member, restarts: number): void {
    this.#crew.add(member);
    void member.gone.then(() => this.#onGone(member, restarts));
  }

  /** Its rings are in a state that nobody knows, so they are made anew, for the main thread. */
  async #onGone(member: Member, restarts: number): Promise<void> {
    if (!this.#report(member)) return;
    this.#supervisor.send({ type: 'reset', cause: 'worker-failed' });
    for (let left = restarts; left > 0 && this.#isOpen; left--) {
      const successor = this.#spawn(member.setup);
      if (await successor.hear('ready')) {
        if (!this.#isOpen) return;
        this.#employ(successor, left - 1);
        return this.#restart().catch(() => {});
      }
      this.#report(successor);
    }
    if (this.#members.size === 0) await this.close();
  }

  get #isOpen(): boolean {
    return this.#closed === undefined && this.#supervisor.queues.refusal === undefined;
  }

  #report({ failure, setup: { name, pairs } }: Member): boolean {
    if (failure === undefined) return false;
    const event = {
      type: 'worker',
      name,
      what: failure.what,
      queues: pairs,
      message: failure.message,
    } as const;
    this.#supervisor.log(event);
    this.#failures.next(event);
    return true;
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
    await Promise.all([...this.#members].map(ended));
    busy.delete(this.#supervisor);
    this.#values.end();
    this.#failures.complete();
  }
}
