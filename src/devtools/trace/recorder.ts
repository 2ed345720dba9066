// Writes traces without waiting for the disk. If it falls behind, records are dropped and counted.
import { finished } from 'node:stream/promises';
import { from, isObservable, Subject, type Observable } from 'rxjs';
import { isError } from '../../util/errors.js';
import { checkKeys } from '../../util/checks.js';
import { disposable } from '../../util/disposable.js';
import { ioError } from '../../util/io-error.js';
import { historyOf } from '../../nic/flight-recorder.js';
import { checkNic, type Nic } from '../../nic/nic.js';
import { wrapTraceStream, openTraceFile } from './file.js';
import { observe, type ObserveOptions } from './observe.js';
import { formatRecordLine, type TraceRecord } from './records.js';

/** Options for `recordTrace`. */
export interface RecordOptions extends ObserveOptions {
  /**
   * Whether to add to the trace that is already in the file or on the stream, for example after the
   * NIC is opened again. Default: false.
   */
  readonly append?: boolean | undefined;
}

/** A trace that is being written. */
export interface Recording extends AsyncDisposable {
  /**
   * Stops recording, and resolves when every record is written. Rejects with `io` if a write
   * failed. A recording also stops by itself when its NIC closes.
   */
  close(): Promise<void>;
}

/**
 * A subject for `recordTrace`: a NIC, the error that a NIC failed with, or trace records in an
 * array or an Observable.
 */
export type Traceable = Nic | Error | readonly TraceRecord[] | Observable<TraceRecord>;

const MAX_UNWRITTEN_BYTES = 16 * 1024 * 1024;

/**
 * Starts recording a NIC's events and counters, for `gvnic ui FILE` to open. The trace begins with
 * the NIC's last 256 events. `subject` may also be the error that a NIC failed with, or trace
 * records.
 *
 * `to` is a path or a stream. An earlier trace at the path is replaced, and a stream is left open.
 * Throws `io` if the path cannot be written, or holds something other than a trace.
 *
 * @example
 * const recording = recordTrace(nic, 'run.trace');
 * await nic.reset();
 * await recording.close();
 */
export function recordTrace(
  subject: Traceable,
  to: string | NodeJS.WritableStream,
  options: RecordOptions = {},
): Recording {
  checkKeys('recordTrace', options, ['model', 'intervalMs', 'append']);
  const { append = false } = options;
  const stop$ = new Subject<void>();
  const records$ = traceRecordsOf(subject, options, stop$);
  const [path, file] =
    typeof to === 'string'
      ? [to, openTraceFile(to, append)]
      : ['the stream', wrapTraceStream(to, append)];
  const written = finished(file).catch((error: unknown) => ioError('write', path, error));
  // An array of records is already in memory, so dropping some of them would save nothing.
  const limit = Array.isArray(subject) ? Infinity : MAX_UNWRITTEN_BYTES;
  let last: TraceRecord | undefined;
  let lost = 0;

  const write = (record: TraceRecord): void => {
    if (lost > 0) {
      const text = `${lost} records are missing here: the file could not be written fast enough.`;
      file.write(formatRecordLine({ type: 'note', at: record.at, text, missing: lost }));
    }
    lost = 0;
    file.write(formatRecordLine(record));
  };
  const subscription = records$.subscribe((record) => {
    last = record;
    if (file.writableLength > limit) lost++;
    else write(record);
  });
  subscription.add(() => {
    if (last?.type !== 'end') write({ type: 'end', at: last?.at ?? 0 });
    file.end();
  });
  return disposable<Omit<Recording, keyof AsyncDisposable>>({
    async close() {
      stop$.next();
      subscription.unsubscribe();
      const error = await written;
      if (error) throw error;
    },
  });
}

function traceRecordsOf(
  subject: Traceable,
  options: ObserveOptions,
  stop$: Observable<void>,
): Observable<TraceRecord> {
  if (Array.isArray(subject) || isObservable(subject)) return from(subject);
  if (!isError(subject)) return observe(checkNic('recordTrace', subject), options, stop$);
  const events = historyOf(subject);
  // A device that could not even be reached has no events.
  const failure = { type: 'transition', at: 0, state: 'failed', error: subject.message } as const;
  return from(events.length > 0 ? events : [failure]);
}
