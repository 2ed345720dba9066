import { openCapture, type CaptureReader, type CaptureWriter } from '../../../entries/capture.js';
import type { CompiledFilter } from '../../../entries/packet.js';
import { hasCode } from '../../../util/errors.js';
import { startDeadline, type LimitFlags } from '../../shared/limits.js';
import { printNote } from '../../shared/output.js';
import { standardInput } from '../../shared/standard-streams.js';
import type { CaptureCounters } from './summary.js';

export interface OpenedFile {
  readonly name: string;
  readonly reader: CaptureReader;
  readonly stop: AbortController;
}

export async function openFile(path: string): Promise<OpenedFile> {
  const stop = new AbortController();
  const name = path === '-' ? 'standard input' : path;
  const options = { name, signal: stop.signal, snapped: 'keep' } as const;
  return {
    name,
    stop,
    reader: await openCapture(path === '-' ? standardInput('a capture') : path, options),
  };
}

/** Copies the packets that match from a capture file, with their original timestamps. */
export async function captureFile(
  { name, reader, stop }: OpenedFile,
  destination: CaptureWriter,
  counters: CaptureCounters,
  flags: LimitFlags,
  filter: CompiledFilter | undefined,
): Promise<void> {
  const deadline = startDeadline(flags);
  void deadline.reached.then(() => stop.abort());
  try {
    for await (const frame of reader) {
      if (filter?.matches(frame) === false) {
        counters.filtered++;
        continue;
      }
      counters.taken++;
      counters.bytes += frame.data.length;
      await destination.write(frame);
      if (counters.taken === flags.count) break;
    }
  } catch (error) {
    if (!hasCode(error, 'aborted')) throw error;
  } finally {
    deadline.cancel();
    counters.dropped = { ...reader.skipped };
    counters.detail = { file: name, truncated: reader.truncated };
  }
  if (reader.truncated) await printNote(`${name} is cut off, and was read up to the cut.`);
}
