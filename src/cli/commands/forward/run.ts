import { openDevice, type DeviceFlags } from '../../shared/device.js';
import { UsageError } from '../../shared/errors.js';
import { compileFilterFlag, type FilterFlags } from '../../shared/common-flags.js';
import type { LimitFlags } from '../../shared/limits.js';
import { print, printJson } from '../../shared/output.js';
import { forwardOnMainThread } from './on-main-thread.js';
import { describeForward, forwardSummaryOf, type ForwardResult } from './summary.js';

export interface ForwardFlags extends DeviceFlags, LimitFlags, FilterFlags {
  readonly to?: string;
  readonly toWire?: string;
  readonly bothWays?: boolean;
  readonly workers?: number;
  readonly json?: boolean;
}

export async function forward(flags: ForwardFlags): Promise<void> {
  checkForwardFlags(flags);
  const { to, toWire, workers, queues = workers } = flags;
  const nic = { filter: await compileFilterFlag(flags) };
  const input = await openDevice(
    { ...flags, queues },
    { nic, forWorkers: workers !== undefined, sends: to === undefined || flags.bothWays === true },
  );
  let output = input;
  let result: ForwardResult;
  let closeError: Error | undefined;
  try {
    // A trace can record only one NIC at a time, so the output device is not traced.
    if (to !== undefined) {
      const toFlags = { ...flags, queues, device: to, wire: toWire, trace: undefined };
      output = await openDevice(toFlags, {
        sends: true,
        forWorkers: workers !== undefined,
        ...(flags.bothWays && { nic }),
      });
    }
    result = await (workers === undefined
      ? forwardOnMainThread(input, output, flags)
      : (await import('./on-workers.js')).forwardOnWorkers(input, output, workers, flags));
  } finally {
    for (const device of [input, output])
      await device.close().catch((error: Error) => (closeError ??= error));
  }
  const summary = forwardSummaryOf([input, output], result, flags);
  await (flags.json ? printJson(summary) : print(describeForward(summary)));
  const failure = result.failure ?? closeError;
  if (failure) throw failure;
}

function checkForwardFlags({ device, to, toWire, bothWays }: ForwardFlags): void {
  if (to === undefined && (bothWays || toWire !== undefined)) {
    throw new UsageError(
      `${bothWays ? '--both-ways' : '--to-wire'} needs a second device. Add --to.`,
    );
  }
  if (to === device && to !== 'model') {
    throw new UsageError('--to is the same as --device. To send back out of it, leave --to out.');
  }
}
