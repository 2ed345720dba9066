// What `gvnic serve` prints on standard error while it runs.
import type { Observable } from 'rxjs';
import type { DeviceQueueSnapshot, Finding, ModelServer } from '../../../entries/model.js';
import type { TraceRecord } from '../../../entries/trace.js';
import {
  describeDeviceRecord,
  describeQueue,
  nameOfQueue,
} from '../../../devtools/trace/device-text.js';
import { escapeControls } from '../../../devtools/trace/event-text.js';
import { printNote } from '../../shared/output.js';

/** --verbose prints a queue whose counters have changed no more often than this. */
const QUEUE_LINE_MS = 1000;

/** Prints client events, violations and warnings. */
export function printFindings(server: ModelServer): void {
  server.client$.subscribe((event) => {
    void printNote(
      'detail' in event ? `${event.type}: ${event.detail}` : `A client ${event.type}.`,
    );
  });
  const printAs =
    (kind: string) =>
    ({ name, detail, at }: Finding & { readonly name: string }): void =>
      printTimed(`${kind}: ${name}: ${detail}`, at);
  server.violation$.subscribe(printAs('violation'));
  server.warning$.subscribe(printAs('warning'));
}

/** Prints each stage of each fault, and what the driver then did. */
export function printFaults(records$: Observable<TraceRecord>): void {
  records$.subscribe((record) => {
    if (record.type !== 'fault' && record.type !== 'reaction') return;
    const { name, detail } = describeDeviceRecord(record);
    printTimed(`${name}: ${detail}`, record.at);
  });
}

/** Implements --verbose: prints the records that `printFindings` and `printFaults` do not. */
export function printActivity(records$: Observable<TraceRecord>): void {
  let printed = { at: -Infinity, lines: new Set<string>() };
  const printQueues = (at: number, queues: readonly DeviceQueueSnapshot[]): void => {
    if (at - printed.at < QUEUE_LINE_MS) return;
    const lines = queues.map((queue) => `  ${nameOfQueue(queue)}: ${describeQueue(queue)}`);
    for (const line of lines) if (!printed.lines.has(line)) printLogLine(at, line);
    printed = { at, lines: new Set(lines) };
  };
  records$.subscribe((record) => {
    const { type, at } = record;
    if (type === 'device') return printQueues(at, record.queues);
    if (type === 'note') return printLogLine(at, record.text);
    if (type !== 'access' && type !== 'command' && type !== 'queue' && type !== 'state') return;
    const { name, status, detail } = describeDeviceRecord(record);
    const outcome = status === undefined ? '' : `${status}, `;
    printLogLine(at, `${type === 'state' ? 'state ' : '  '}${name}: ${outcome}${detail}`);
  });
}

/** The time goes last, because programs look for the start of these lines. */
export function printTimed(text: string, at: number): void {
  void printNote(`${text} [at ${secondsOf(at)} s]`);
}

function printLogLine(at: number, text: string): void {
  void printNote(`${secondsOf(at).padStart(9)}  ${escapeControls(text)}`);
}

function secondsOf(ms: number): string {
  return (ms / 1000).toFixed(3);
}
