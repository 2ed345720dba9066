// The flags of `gvnic replay`, and the checks on them that run before anything is opened.
import { existsSync } from 'node:fs';
import { looksLikeFilter } from '../capture/operands.js';
import { UsageError } from '../../shared/errors.js';
import { fileOfWire, isSameFile, isStandardOutput } from '../../shared/paths.js';
import { standardInput } from '../../shared/standard-streams.js';
import type { FilterFlags } from '../../shared/common-flags.js';
import type { DeviceFlags } from '../../shared/device.js';
import type { LimitFlags } from '../../shared/limits.js';
import type { FrameEdits } from '../../../devtools/replay/editor.js';

export interface ReplayFlags extends DeviceFlags, FilterFlags, LimitFlags, FrameEdits {
  readonly out?: string;
  readonly keepTimes?: boolean;
  readonly loop: number;
  readonly resetEvery?: number;
  readonly originalTiming?: boolean;
  readonly speed?: number;
  readonly maxGap?: number;
  readonly rate?: number;
  readonly pps?: number;
  readonly mbps?: number;
  readonly precise?: boolean;
  readonly json?: boolean;
}

/** Refuses inputs and outputs that conflict. Returns whether --out is standard output. */
export function checkFiles(
  files: readonly string[],
  { out, json, wire }: ReplayFlags,
): { toStdout: boolean } {
  if (files.includes('') || out === '') throw new UsageError('A file name cannot be empty.');
  const absent = files.filter((file) => file !== '-' && !existsSync(file)).join(' ');
  if (looksLikeFilter(absent))
    throw new UsageError(`'${absent}' names no file. Give a whole filter to --filter, in quotes.`);
  const wireFile = fileOfWire(wire);
  const read = wireFile === undefined ? files : [...files, wireFile];
  if (read.includes('-')) checkStandardInput(read);
  if (out === undefined) return { toStdout: false };

  if (read.some((file) => isSameFile(file, out))) {
    throw new UsageError(
      '--out is the same file as the input, which it would overwrite. Name another.',
    );
  }
  const toStdout = isStandardOutput(out);
  if (toStdout && json) {
    throw new UsageError('--out and --json cannot both use standard output. Give --out a file.');
  }
  if (toStdout && process.stdout.isTTY) {
    throw new UsageError('--out would write a capture to the terminal. Pipe it, or name a file.');
  }
  return { toStdout };
}

function checkStandardInput(files: readonly string[]): void {
  if (files.indexOf('-') !== files.lastIndexOf('-')) {
    throw new UsageError('Standard input can be read only once. To repeat it, use --loop.');
  }
  standardInput('a capture');
}

/** Refuses --keep-times if frames could be lost, reordered, or mixed with others. */
export function checkKeepTimes(flags: ReplayFlags): void {
  const { out, device, wire = 'loopback', queues = 1, resetEvery } = flags;
  const refuse = (why: string, flag: string): never => {
    throw new UsageError(
      `--keep-times needs every frame to come back, in order, and ${why}. Leave out one of --keep-times and ${flag}.`,
    );
  };
  if (out === undefined)
    throw new UsageError('--keep-times sets the times in --out. Add --out FILE.');
  if (device !== 'model') refuse("only the model's loopback promises that", '--device');
  if (wire !== 'loopback') refuse('only the loopback promises that', '--wire');
  if (queues > 1) refuse('several queues change the order', '--queues');
  if (resetEvery !== undefined) refuse('a reset loses frames', '--reset-every');
}
