import type { CaptureWriter } from '../../../entries/capture.js';
import { openDevice, type DeviceFlags } from '../../shared/device.js';
import { UsageError } from '../../shared/errors.js';
import { compileFilterFlag, type FilterFlags } from '../../shared/common-flags.js';
import { secondsSince, type LimitFlags } from '../../shared/limits.js';
import { formatCount, print, printJson, showProgress } from '../../shared/output.js';
import { fileOfWire, isSameFile, isStandardOutput } from '../../shared/paths.js';
import { isClosedPipe } from '../../shared/standard-streams.js';
import { planDestination, type DestinationFlags } from './destination.js';
import { captureDevice } from './from-device.js';
import { captureFile, openFile } from './from-file.js';
import { InterfaceCapture } from './from-interface.js';
import { splitOperands } from './operands.js';
import { describeCapture, captureSummaryOf, CaptureCounters } from './summary.js';

export interface CaptureFlags extends DeviceFlags, LimitFlags, FilterFlags, DestinationFlags {
  readonly interface?: string;
  readonly write?: string | undefined;
  readonly read?: string;
}

interface CaptureSource {
  run(destination: CaptureWriter, counters: CaptureCounters): Promise<void>;
  close(): Promise<void>;
}

export async function capture(operands: readonly string[], flags: CaptureFlags): Promise<void> {
  const { file, ...filterFlags } = splitOperands(operands, flags);
  checkInput(file, flags);
  const openDestination = planDestination(file, flags);
  const source = await openSource({ ...flags, ...filterFlags, write: file });
  const destination = await openDestination().catch(async (error: unknown) => {
    await source.close();
    throw error;
  });

  const toFile = file === undefined || isStandardOutput(file) ? undefined : file;
  const counters = new CaptureCounters();
  const failures: unknown[] = [];
  const recordFailure = (error: unknown): void => void failures.push(error);
  const hideProgress =
    file === undefined ? undefined : showProgress(() => `captured ${formatCount(counters.taken)}`);
  const start = performance.now();
  await source.run(destination, counters).catch(recordFailure);
  counters.seconds = secondsSince(start);
  await destination.close().catch(recordFailure);
  await source.close().catch(recordFailure);
  hideProgress?.();

  const summary = captureSummaryOf(counters, destination);
  await (flags.json ? printJson(summary) : print(describeCapture(summary, toFile)));
  const failure = failures.find((error) => toFile !== undefined || !isClosedPipe(error));
  if (failure !== undefined) throw failure;
}

function checkInput(file: string | undefined, { read, wire }: CaptureFlags): void {
  const input = read ?? fileOfWire(wire);
  if (file !== undefined && input !== undefined && isSameFile(input, file))
    throw new UsageError(`${file} is the input too, which it would overwrite. Name another.`);
}

async function openSource(flags: CaptureFlags): Promise<CaptureSource> {
  if (flags.read !== undefined) {
    const filter = await compileFilterFlag(flags);
    const file = await openFile(flags.read);
    return {
      run: (destination, counters) => captureFile(file, destination, counters, flags, filter),
      close: () => file.reader.close(),
    };
  }
  const wire = flags.interface === undefined ? flags.wire : `iface:${flags.interface}`;
  const name = /^iface:(.*)$/s.exec(wire ?? '')?.[1];
  const live = name === undefined ? undefined : new InterfaceCapture(name, flags.filter);
  const setup = live
    ? { openWire: () => live.openWire() }
    : { nic: { filter: await compileFilterFlag(flags) } };
  const device = await openDevice({ ...flags, wire }, setup);
  return {
    run: (destination, counters) => captureDevice(device, destination, counters, flags, live),
    close: () => device.close(),
  };
}
