import type { CaptureWriter } from '../../../entries/capture.js';
import { openDevice, type DeviceFlags } from '../../shared/device.js';
import { UsageError } from '../../shared/errors.js';
import { filterOf, type FilterFlags } from '../../shared/common-flags.js';
import { secondsSince, type LimitFlags } from '../../shared/limits.js';
import { count, print, printJson, showProgress } from '../../shared/output.js';
import { fileOfWire, isSameFile, isStandardOutput } from '../../shared/paths.js';
import { isClosedPipe } from '../../shared/standard-streams.js';
import { planDestination, type DestinationFlags } from './destination.js';
import { captureDevice } from './from-device.js';
import { captureFile, openFile } from './from-file.js';
import { sortOperands } from './operands.js';
import { describeSummary, summaryOf, Tally } from './summary.js';

export interface CaptureFlags extends DeviceFlags, LimitFlags, FilterFlags, DestinationFlags {
  readonly interface?: string;
  readonly write?: string | undefined;
  readonly read?: string;
}

interface Source {
  run(destination: CaptureWriter, tally: Tally): Promise<void>;
  close(): Promise<void>;
}

export async function capture(operands: readonly string[], flags: CaptureFlags): Promise<void> {
  const { file, ...filterFlags } = sortOperands(operands, flags);
  checkInput(file, flags);
  const openDestination = planDestination(file, flags);
  const source = await openSource({ ...flags, ...filterFlags, write: file });
  const destination = await openDestination().catch(async (error: unknown) => {
    await source.close();
    throw error;
  });

  const toFile = file === undefined || isStandardOutput(file) ? undefined : file;
  const tally = new Tally();
  const failures: unknown[] = [];
  const note = (error: unknown): void => void failures.push(error);
  const hideProgress =
    file === undefined ? undefined : showProgress(() => `captured ${count(tally.taken)}`);
  const start = performance.now();
  await source.run(destination, tally).catch(note);
  tally.seconds = secondsSince(start);
  await destination.close().catch(note);
  await source.close().catch(note);
  hideProgress?.();

  const summary = summaryOf(tally, destination);
  await (flags.json ? printJson(summary) : print(describeSummary(summary, toFile)));
  const failure = failures.find((error) => toFile !== undefined || !isClosedPipe(error));
  if (failure !== undefined) throw failure;
}

function checkInput(file: string | undefined, { read, wire }: CaptureFlags): void {
  const input = read ?? fileOfWire(wire);
  if (file !== undefined && input !== undefined && isSameFile(input, file))
    throw new UsageError(`${file} is the input too, which it would overwrite. Name another.`);
}

async function openSource(flags: CaptureFlags): Promise<Source> {
  const filter = await filterOf(flags);
  if (flags.read !== undefined) {
    const file = await openFile(flags.read);
    return {
      run: (destination, tally) => captureFile(file, destination, tally, flags, filter),
      close: () => file.reader.close(),
    };
  }
  const wire = flags.interface === undefined ? flags.wire : `iface:${flags.interface}`;
  const device = await openDevice({ ...flags, wire }, { nic: { filter } });
  return {
    run: (destination, tally) => captureDevice(device, destination, tally, flags),
    close: () => device.close(),
  };
}
