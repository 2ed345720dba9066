// The workers of one NIC, as its lifecycle sees them.
import { forkJoin, of, type Observable } from 'rxjs';
import type { Placement } from '../hw/control/adapter.js';
import type { ResolvedConfig } from '../hw/control/config.js';
import { RxCounters, TxCounters } from '../hw/datapath/rings.js';
import type { Session } from '../hw/control/session.js';
import { fault } from '../machines/events.js';
import type { Supervisor } from '../nic/supervisor.js';
import type { PairSnapshot, ResetCounts } from '../streams/queue.js';
import type { PairTotals, RemoteQueues } from '../streams/remote-queues.js';
import { TxDrops } from '../streams/tx/send.js';
import { addCounters, sumCounters } from '../util/counters.js';
import { GvnicError } from '../util/errors.js';
import { framesInFlight } from './journal.js';
import type { Member } from './member.js';
import type { PlainError, Report } from './messages.js';
import { NO_COUNTS, Post } from './post.js';

const plain = (error: Error | undefined): PlainError | undefined =>
  error && { code: error instanceof GvnicError ? error.code : 'closed', message: error.message };

export class Crew implements RemoteQueues, Placement {
  /** Called when the NIC has ended them. */
  onEnd: (() => void) | undefined;
  /** The pairs of each worker, from before it loads until it has no successor. */
  readonly claims = new Set<readonly number[]>();

  readonly #supervisor: Supervisor;
  /** Each stays until its thread is gone, and what it had in hand has been accounted for. */
  #posts: Post[] = [];
  /** Those that get their queues at the next start. */
  readonly #placed = new Set<Post>();
  /** Kept for good, since they keep mapped what their threads may still touch. */
  readonly #stuck: Post[] = [];
  #counts: ResetCounts[] = [];
  #recalled: Promise<void> | undefined;

  constructor(supervisor: Supervisor) {
    this.#supervisor = supervisor;
  }

  get isEmpty(): boolean {
    return this.#posts.length === 0;
  }

  get lastClaimedPair(): number {
    return Math.max(-1, ...[...this.claims].flat());
  }

  /** Takes effect at the next start. */
  add(member: Member): void {
    const post = new Post(member);
    this.#posts.push(post);
    this.#placed.add(post);
    member.reports$.subscribe((report) => this.#hear(post, report));
    void member.gone.then(() => this.#placed.delete(post));
  }

  has(member: Member): boolean {
    return this.#posts.some((post) => post.member === member);
  }

  /** At the next reset, each gives its queues back and ends. */
  dismiss(): void {
    this.#placed.clear();
  }

  ownerOf(index: number): number | undefined {
    return [...this.#placed].find(({ member }) => !member.isGone && member.journal.pairs.has(index))
      ?.id;
  }

  holds(address: number): boolean {
    const isIn = ({ member, pools }: Post): boolean =>
      (!member.isGone || member.isStuck) && pools.has(address);
    return this.#stuck.some(isIn) || this.#posts.some(isIn);
  }

  attach(session: Session): void {
    this.#recalled = undefined;
    for (const post of this.#posts) post.attach(session);
    session.onTuned = () => this.#tell({ type: 'tune', tuning: session.tuning });
  }

  async whenAttached(): Promise<void> {
    await Promise.all(this.#posts.map(({ attached }) => attached));
  }

  setLink(up: boolean): void {
    this.#tell({ type: 'link', up });
  }

  setFilter(program: ResolvedConfig['filter']): void {
    for (const post of this.#posts) post.setFilter(program);
  }

  check(): void {
    this.#tell({ type: 'check' });
  }

  finishInFlight(): Observable<unknown> {
    const serving = this.#posts.filter(({ member }) => member.journal.epoch !== 0);
    for (const { member } of serving) member.tell({ type: 'drain' });
    return forkJoin([of(undefined), ...serving.map(({ member }) => member.hear('drained'))]);
  }

  stop(): void {
    for (const post of this.#posts) {
      post.stop();
      for (const index of post.member.setup.pairs) this.#supervisor.queues.mirror(index, undefined);
    }
  }

  async recall(): Promise<void> {
    this.#recalled ??= Promise.all(this.#posts.map((post) => post.recall())).then((counts) => {
      this.#counts = counts;
    });
    await this.#recalled;
    const isClosing = this.#supervisor.queues.shutdown.refusal !== undefined;
    if (isClosing) this.dismiss();
    const ended = this.#endAll(
      this.#posts.filter((post) => !this.#placed.has(post)),
      undefined,
    );
    // A restart need not wait for them: they have let go of the rings, and their pools are held.
    if (isClosing) await ended;
  }

  takeResetCounts(): ResetCounts {
    return sumCounters([NO_COUNTS, ...this.#counts.splice(0)]);
  }

  refuse(error?: Error): void {
    this.#tell({ type: 'refuse', error: plain(error) });
  }

  async end(error?: Error): Promise<void> {
    this.dismiss();
    this.stop();
    await Promise.all(this.#posts.map((post) => post.recall()));
    await this.#endAll(this.#posts, error);
    this.onEnd?.();
  }

  totalsOf(index: number): PairTotals {
    const totals = { rx: new RxCounters(), tx: new TxCounters(), inFlight: 0, waiting: 0 };
    for (const { member } of this.#posts) {
      const pair = member.journal.pairs.get(index);
      if (pair === undefined) continue;
      addCounters(totals.rx, pair.rx);
      addCounters(totals.tx, pair.tx);
      totals.inFlight += framesInFlight(pair);
      totals.waiting += pair.progress.waiting;
    }
    return totals;
  }

  get drops(): TxDrops {
    return this.#posts.reduce(
      (sum, { member }) => addCounters(sum, member.journal.drops),
      new TxDrops(),
    );
  }

  snapshotOf(index: number): PairSnapshot | undefined {
    return this.#posts.map(({ snapshots }) => snapshots.get(index)).find(Boolean);
  }

  async #endAll(posts: Post[], error: Error | undefined): Promise<void> {
    await Promise.all(posts.map(({ member }) => member.end({ type: 'end', error: plain(error) })));
    for (const post of posts) if (this.#posts.includes(post)) this.#closeBooks(post);
  }

  /** Its counts become the NIC's own. */
  #closeBooks(post: Post): void {
    const { queues } = this.#supervisor;
    const { journal, isStuck } = post.member;
    post.writeOff();
    for (const [index, { rx, tx }] of journal.pairs) {
      addCounters(queues.rx[index]!.counters, rx);
      addCounters(queues.tx[index]!.counters, tx);
    }
    addCounters(queues.drops, journal.drops);
    if (isStuck) this.#stuck.push(post);
    this.#posts = this.#posts.filter((other) => other !== post);
  }

  #hear(post: Post, report: Report): void {
    const supervisor = this.#supervisor;
    const { epoch } = post.member.journal;
    if (report.type === 'hold') supervisor.log(report.event);
    if (report.type === 'fault' && report.epoch === epoch)
      supervisor.send(fault(report.cause, new GvnicError(report.error.code, report.error.message)));
    if (report.type !== 'snapshots' || epoch === 0) return;
    post.snapshots = report.pairs;
    for (const [index, pair] of report.pairs) supervisor.queues.mirror(index, pair);
  }

  #tell(order: Parameters<Member['tell']>[0]): void {
    for (const { member } of this.#posts) member.tell(order);
  }
}
