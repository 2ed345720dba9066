// --trace and --verbose, for every command that opens a device.
import { subscribe } from 'node:diagnostics_channel';
import { toError } from '../../util/errors.js';
import type { Nic, NicEvent } from '../../entries/gvnic.js';
import type { Model } from '../../entries/model.js';
import { recordTrace, type Recording } from '../../devtools/trace/record.js';
import { describeEvent } from '../../devtools/trace/words.js';
import { UsageError } from './errors.js';
import { printNote } from './output.js';
import { outputAt } from './standard-streams.js';

let printing = false;
const recorded = new Set<string>();

/** Listens on the diagnostics channel, which tells of a NIC while it is still opening. */
export function printTransitions(): void {
  if (printing) return;
  printing = true;
  let origin: number | undefined;
  subscribe('gvnic:lifecycle', (message) => {
    const { device, event } = message as { device: string; event: NicEvent };
    origin ??= event.at;
    if (event.type === 'admin' && event.status === 'passed') return;
    void printNote(`${device} ${describeEvent(event, origin)}`);
  });
}

/** A command that opens its device several times gets them all in one trace. */
export function startTrace(path: string, subject: Nic | Error, model?: Model): Recording {
  const append = recorded.has(path);
  recorded.add(path);
  return recordTrace(subject, outputAt(path), { model, append });
}

/** Records why a device did not open, and throws that on, whatever becomes of the trace. */
export async function traceFailure(path: string | undefined, error: Error): Promise<never> {
  try {
    if (path !== undefined && !(error instanceof UsageError)) await startTrace(path, error).close();
  } catch (second) {
    await printNote(`gvnic: ${toError(second).message}`);
  }
  throw error;
}
