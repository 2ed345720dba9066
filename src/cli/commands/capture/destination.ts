// The destination of captured packets: a capture file, or one line of text for each packet.
import {
  createCapture,
  type CapturedFrame,
  type CaptureWriter,
  type CreateCaptureOptions,
} from '../../../entries/capture.js';
import { summarize } from '../../../entries/packet.js';
import { UsageError } from '../../shared/errors.js';
import { printData } from '../../shared/output.js';
import { isStandardOutput } from '../../shared/paths.js';
import { claimStdoutForBinary, claimStdout } from '../../shared/standard-streams.js';

export interface DestinationFlags {
  readonly snapLength?: number;
  readonly rotateSize?: number;
  readonly rotateSeconds?: number;
  readonly keep?: number;
  readonly json?: boolean;
}

/** Checks the output flags before any device is touched. Returns a function to open the output. */
export function planDestination(
  file: string | undefined,
  flags: DestinationFlags,
): () => Promise<CaptureWriter> {
  const { rotateSize: bytes, rotateSeconds: seconds, keep } = flags;
  const rotates = bytes !== undefined || seconds !== undefined;
  if (keep !== undefined && !rotates)
    throw new UsageError('-W limits a rotation. Add -C SIZE or -G TIME.');
  // A snap length of 0 means the whole packet, as in tcpdump.
  const options: CreateCaptureOptions = { snapLength: flags.snapLength || undefined };
  if (file !== undefined && !isStandardOutput(file)) {
    if (rotates && /%[a-z]/i.test(file))
      throw new UsageError('Rotated files are numbered, not dated. Leave the % fields out.');
    const rotate = rotates ? { bytes, seconds, keep } : undefined;
    return () => createCapture(file, { ...options, live: true, rotate });
  }
  if (rotates) throw new UsageError('Only files can be rotated. Name one with -w.');
  if (file === undefined) {
    claimStdout('The packets', flags.json);
    return async () => new LinePrinter();
  }
  claimStdoutForBinary('The packets', 'a capture', flags.json);
  return () => createCapture(process.stdout, { ...options, name: 'standard output' });
}

class LinePrinter implements CaptureWriter {
  written = 0;
  readonly expired = 0;
  readonly paths = [];

  async write(frame: CapturedFrame): Promise<void> {
    await printData(`${timeOfDay(frame)} ${summarize(frame)}`);
    this.written++;
  }

  async close(): Promise<void> {}
  async discard(): Promise<void> {}
}

/** Formats a frame's timestamp as local time, to the microsecond. */
function timeOfDay({ seconds, nanoseconds }: CapturedFrame): string {
  const microseconds = String(Math.floor(nanoseconds / 1000)).padStart(6, '0');
  const date = new Date(seconds * 1000);
  return `${Number.isNaN(date.getTime()) ? '??:??:??' : date.toTimeString().slice(0, 8)}.${microseconds}`;
}
