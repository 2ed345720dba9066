// Turns an open NIC into a stream of trace records. Counters are sampled: no packet makes a record.
import { catchError, EMPTY, NEVER, Observable } from 'rxjs';
import type { Model } from '../../model/model.js';
import type { NicEvent } from '../../nic/events.js';
import type { Nic } from '../../nic/nic.js';
import { rxDropsOf } from './drops.js';
import type { InfoRecord, SampleRecord, TraceRecord } from './records.js';

export interface ObserveOptions {
  /** The NIC's model, whose count of drops is exact and current. A device reports once a second. */
  readonly model?: Pick<Model, 'stats'> | undefined;
  /** Between samples of the counters and the rings. Default: 100 ms. */
  readonly intervalMs?: number | undefined;
}

/** An idle NIC is still sampled this often, which shows that it is alive. */
const IDLE_MS = 1000;

/** The NIC's last events, and then all that happens until it closes or `stop$` emits. */
export function observe(
  nic: Nic,
  options: ObserveOptions = {},
  stop$: Observable<void> = NEVER,
): Observable<TraceRecord> {
  const ticks$ = nic.watchStats(options.intervalMs ?? 100).pipe(catchError(() => EMPTY));
  return new Observable<TraceRecord>((subscriber) => {
    const thinned = new IdleThinner((record) => subscriber.next(record));
    const sample = (): void => thinned.push(sampleOf(nic, options.model));
    let replaying = true;
    let state: string | undefined;

    const onEvent = (event: NicEvent): void => {
      if (replaying && state === undefined) subscriber.next(infoOf(nic, event.at));
      state ??= '';
      thinned.flush();
      subscriber.next(event);
      if (event.type !== 'transition' || event.state === state) return;
      state = event.state;
      if (replaying) return;
      if (state === 'running') subscriber.next(infoOf(nic, event.at));
      sample();
    };
    const complete = (): void => {
      if (replaying) sample();
      subscriber.complete();
    };
    subscriber.add(nic.events$.subscribe({ next: onEvent, complete }));
    replaying = false;
    if (subscriber.closed) return;
    // A NIC that has failed has no more ticks, and its last counters still matter.
    if (nic.state === 'failed') sample();
    subscriber.add(ticks$.subscribe(sample));
    subscriber.add(
      stop$.subscribe(() => {
        sample();
        thinned.flush();
        subscriber.complete();
      }),
    );
  });
}

function infoOf({ info: { device, mac, format, mtu, polled } }: Nic, at: number): InfoRecord {
  return { type: 'info', at, device, mac, format, mtu, polled };
}

function sampleOf(nic: Nic, model: ObserveOptions['model']): SampleRecord {
  const stats = nic.stats();
  const { sent, unconfirmed, cancelled, dropped } = stats.tx;
  return {
    type: 'sample',
    ...nic.snapshot(),
    received: stats.rx.packets,
    sent,
    rxDropped: withoutZeros(rxDropsOf(stats, model?.stats())),
    txDropped: withoutZeros({ unconfirmed, cancelled, ...dropped }),
  };
}

function withoutZeros(counts: Record<string, number>): Record<string, number> {
  return Object.fromEntries(Object.entries(counts).filter(([, count]) => count > 0));
}

/** Of a run of equal samples, passes on the first, the last, and one a second. */
class IdleThinner {
  readonly #emit: (sample: SampleRecord) => void;
  #last = { content: '', at: -Infinity };
  #withheld: SampleRecord | undefined;

  constructor(emit: (sample: SampleRecord) => void) {
    this.#emit = emit;
  }

  push(sample: SampleRecord): void {
    const content = JSON.stringify({ ...sample, at: 0 });
    const same = content === this.#last.content;
    if (same) this.#withheld = sample;
    if (same && sample.at - this.#last.at < IDLE_MS) return;
    this.flush();
    if (!same) this.#emit(sample);
    this.#last = { content, at: sample.at };
  }

  flush(): void {
    const withheld = this.#withheld;
    this.#withheld = undefined;
    if (withheld !== undefined) this.#emit(withheld);
  }
}
