// Writes traces. The disk is never waited for: if it falls behind, records are counted and left out.
import { closeSync, createWriteStream, openSync, readSync, statSync } from 'node:fs';
import { finished } from 'node:stream/promises';
import { from, type Observable } from 'rxjs';
import { checkKeys } from '../base/checks.js';
import { GvnicError } from '../base/errors.js';
import { ioError } from '../capture/io-error.js';
import { historyOf } from '../nic/flight-recorder.js';
import type { Nic } from '../nic/nic.js';
import { observe, type ObserveOptions } from './observe.js';
import { HEADER_LINE, lineOf, TRACE_FORMAT, type TraceRecord } from './records.js';

export interface RecordOptions extends ObserveOptions {
  /** Goes on at the end of the trace that is in the file, as for a NIC that was opened again. */
  readonly append?: boolean;
}

export interface Recording {
  /**
   * Stops, and resolves when all is written. Rejects if a write failed. A recording also stops by
   * itself when its NIC closes.
   */
  close(): Promise<void>;
}

type Traceable = Nic | Error | readonly TraceRecord[] | Observable<TraceRecord>;

const MAX_UNWRITTEN = 16 * 1024 * 1024;
const SIGNATURE = `{"format":"${TRACE_FORMAT}"`;

/**
 * Records a NIC, from its last 256 events on, in a file that `gvnic ui FILE` opens. It also takes
 * the error that a NIC failed with, or records. It replaces an earlier trace, and no other file.
 *
 * @example
 * const recording = recordTrace(nic, 'run.trace');
 * await nic.reset();
 * await recording.close();
 */
export function recordTrace(
  subject: Traceable,
  path: string,
  options: RecordOptions = {},
): Recording {
  checkKeys('recordTrace', options, ['model', 'intervalMs', 'append']);
  const records$ = recordsOf(subject, options);
  const { fd, fresh } = open(path, options.append ?? false);
  const file = createWriteStream('', { fd });
  const written = finished(file).catch((error: unknown) => ioError('write', path, error));
  // A list is in memory already, so there is nothing to gain by leaving any of it out.
  const limit = Array.isArray(subject) ? Infinity : MAX_UNWRITTEN;
  let last: TraceRecord | undefined;
  let lost = 0;

  const write = (record: TraceRecord): void => {
    if (lost > 0) {
      const text = `${lost} records are missing here: the file could not be written fast enough.`;
      file.write(lineOf({ type: 'note', at: record.at, text }));
    }
    lost = 0;
    file.write(lineOf(record));
  };
  if (fresh) file.write(HEADER_LINE);
  const subscription = records$.subscribe((record) => {
    last = record;
    if (file.writableLength > limit) lost++;
    else write(record);
  });
  subscription.add(() => {
    if (last?.type !== 'end') write({ type: 'end', at: last?.at ?? 0 });
    file.end();
  });
  return {
    async close() {
      subscription.unsubscribe();
      const error = await written;
      if (error) throw error;
    },
  };
}

function recordsOf(subject: Traceable, options: ObserveOptions): Observable<TraceRecord> {
  if ('events$' in subject) return observe(subject, options);
  if (!(subject instanceof Error)) return from(subject);
  const events = historyOf(subject);
  return from(
    events.length > 0 ? events : [{ type: 'note', at: 0, text: subject.message } as const],
  );
}

function open(path: string, append: boolean): { fd: number; fresh: boolean } {
  try {
    const found = statSync(path, { throwIfNoEntry: false });
    const occupied = found !== undefined && found.isFile() && found.size > 0;
    if (occupied && !holdsTrace(path)) {
      throw new GvnicError(
        'io',
        `Cannot write ${path}: it holds something other than a trace. Remove it, or choose another name.`,
      );
    }
    return { fd: openSync(path, append ? 'a' : 'w'), fresh: !(append && occupied) };
  } catch (error) {
    throw ioError('write', path, error);
  }
}

function holdsTrace(path: string): boolean {
  const start = Buffer.alloc(SIGNATURE.length);
  const fd = openSync(path, 'r');
  try {
    readSync(fd, start);
  } finally {
    closeSync(fd);
  }
  return start.toString() === SIGNATURE;
}
