// Turns an open NIC into a stream of trace records. Counters are sampled, not logged per packet.
import { catchError, EMPTY, NEVER, Observable } from 'rxjs';
import type { Model } from '../../model/model.js';
import type { NicEvent } from '../../nic/events.js';
import type { Nic } from '../../nic/nic.js';
import { rxDropsOf } from './drops.js';
import type { InfoRecord, SampleRecord, TraceRecord } from './records.js';

/** The options that control how a NIC is sampled for a trace. */
export interface ObserveOptions {
  /**
   * The NIC's model, from which the trace takes exact and current drop counts. Default: none, and
   * the trace has the counts that the device reports once a second.
   */
  readonly model?: Pick<Model, 'stats'> | undefined;
  /**
   * The interval between samples of the counters and rings, from 1 to 2^31 - 1 ms. Default: 100.
   */
  readonly intervalMs?: number | undefined;
}

/** An idle NIC is still sampled this often, to show that it is alive. */
const IDLE_SAMPLE_MS = 1000;

/** Replays the NIC's recent events, then emits live records until it closes or `stop$` emits. */
export function observe(
  nic: Nic,
  options: ObserveOptions = {},
  stop$: Observable<void> = NEVER,
): Observable<TraceRecord> {
  const ticks$ = nic.watchStats(options.intervalMs ?? 100).pipe(catchError(() => EMPTY));
  return new Observable<TraceRecord>((subscriber) => {
    const samples = new IdleSampleFilter((record) => subscriber.next(record));
    const sample = (): void => samples.push(takeSample(nic, options.model));
    let replaying = true;
    let state: string | undefined;

    const onEvent = (event: NicEvent): void => {
      if (replaying && state === undefined) subscriber.next(infoRecordOf(nic, event.at));
      state ??= '';
      samples.flush();
      subscriber.next(event);
      if (event.type !== 'transition' || event.state === state) return;
      state = event.state;
      if (replaying) return;
      if (state === 'running') subscriber.next(infoRecordOf(nic, event.at));
      sample();
    };
    const complete = (): void => {
      if (replaying) sample();
      subscriber.complete();
    };
    subscriber.add(nic.events$.subscribe({ next: onEvent, complete }));
    replaying = false;
    if (subscriber.closed) return;
    // A failed NIC emits no more statistics, so its final counters are sampled here.
    if (nic.state === 'failed') sample();
    subscriber.add(ticks$.subscribe(sample));
    subscriber.add(
      stop$.subscribe(() => {
        sample();
        samples.flush();
        subscriber.complete();
      }),
    );
  });
}

function infoRecordOf({ info: { device, mac, format, mtu, polled } }: Nic, at: number): InfoRecord {
  return { type: 'info', at, device, mac, format, mtu, polled };
}

function takeSample(nic: Nic, model: ObserveOptions['model']): SampleRecord {
  const stats = nic.stats();
  const { sent, unconfirmed, cancelled, dropped } = stats.tx;
  const modelStats = model?.stats();
  return {
    type: 'sample',
    ...nic.snapshot(),
    received: stats.rx.packets,
    sent,
    rxDropped: withoutZeros(rxDropsOf(stats, modelStats)),
    txDropped: withoutZeros({ unconfirmed, cancelled, ...dropped }),
    ...(modelStats && {
      deviceDropped: Object.values(modelStats.dropped).reduce((sum, each) => sum + each, 0),
    }),
  };
}

function withoutZeros(counts: Record<string, number>): Record<string, number> {
  return Object.fromEntries(Object.entries(counts).filter(([, count]) => count > 0));
}

/** Reduces a run of identical samples to the first, the last, and one a second in between. */
class IdleSampleFilter {
  readonly #emit: (sample: SampleRecord) => void;
  #last = { content: '', at: -Infinity };
  #pending: SampleRecord | undefined;

  constructor(emit: (sample: SampleRecord) => void) {
    this.#emit = emit;
  }

  push(sample: SampleRecord): void {
    const content = JSON.stringify({ ...sample, at: 0 });
    const same = content === this.#last.content;
    if (same) this.#pending = sample;
    if (same && sample.at - this.#last.at < IDLE_SAMPLE_MS) return;
    this.flush();
    if (!same) this.#emit(sample);
    this.#last = { content, at: sample.at };
  }

  flush(): void {
    const pending = this.#pending;
    this.#pending = undefined;
    if (pending !== undefined) this.#emit(pending);
  }
}
