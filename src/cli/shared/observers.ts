// --trace and --verbose, for every command that opens a device.
import { subscribe } from 'node:diagnostics_channel';
import { toError } from '../../util/errors.js';
import type { Nic, NicEvent } from '../../entries/gvnic.js';
import type { Model } from '../../entries/model.js';
import { recordTrace, type Recording } from '../../devtools/trace/recorder.js';
import { describeEvent } from '../../devtools/trace/event-text.js';
import { UsageError } from './errors.js';
import { printNote } from './output.js';
import { pathOrStdout } from './standard-streams.js';

let isPrintingEvents = false;
const tracePaths = new Set<string>();

/** Implements --verbose. It uses the diagnostics channel, to see a NIC's events while it opens. */
export function printLifecycleEvents(): void {
  if (isPrintingEvents) return;
  isPrintingEvents = true;
  let origin: number | undefined;
  subscribe('gvnic:lifecycle', (message) => {
    const { device, event } = message as { device: string; event: NicEvent };
    origin ??= event.at;
    if (event.type === 'admin' && event.status === 'passed') return;
    void printNote(`${device} ${describeEvent(event, origin)}`);
  });
}

/** Starts a trace. A command that opens its device several times appends to the same file. */
export function startTrace(path: string, subject: Nic | Error, model?: Model): Recording {
  const append = tracePaths.has(path);
  tracePaths.add(path);
  return recordTrace(subject, pathOrStdout(path), { model, append });
}

/** Writes a trace of why a device did not open, then rethrows `error` even if tracing fails. */
export async function traceOpenFailure(path: string | undefined, error: Error): Promise<never> {
  try {
    if (path !== undefined && !(error instanceof UsageError)) await startTrace(path, error).close();
  } catch (traceError) {
    await printNote(`gvnic: ${toError(traceError).message}`);
  }
  throw error;
}
