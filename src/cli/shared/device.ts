// The flags that choose and set up a device, for every command that opens one.
import { Option, type Command } from 'commander';
import type { Format, NicOptions } from '../../entries/gvnic.js';
import type { Machine, ModelOptions, WiredNic, WireFactory } from '../../entries/model.js';
import { machines } from '../../model/machines.js';
import { disposable } from '../../util/disposable.js';
import { UsageError } from './errors.js';
import { positiveInteger } from './flags.js';
import { addTraceFlag } from './common-flags.js';

export interface DeviceFlags {
  readonly device: string;
  readonly wire?: string;
  readonly machine?: Machine;
  readonly format?: Format;
  readonly queues?: number;
  readonly mtu?: number;
  readonly poll?: boolean;
  readonly trace?: string;
  readonly verbose?: boolean;
}

export interface OpenedNic extends WiredNic {
  /** The value of `--wire` for the model. Undefined for any other device. */
  readonly wire: string | undefined;
}

export interface DeviceSetup {
  readonly model?: Omit<ModelOptions, 'wire'>;
  /** Opens the model's wire, for a command that needs more of it than `--wire` gives. */
  readonly openWire?: () => Promise<WireFactory>;
  /** Runs the model on a thread of its own, so that workers can reach it. */
  readonly forWorkers?: boolean;
  /** True if the command transmits. An `iface:` wire's MTU then limits the NIC's default MTU. */
  readonly sends?: boolean;
  /** Whether a `tap:` wire uses the kernel's offloads. Default: true. */
  readonly offloads?: boolean;
  /** Driver options for any device. Flags on the command line override them. */
  readonly nic?: NicOptions;
  /** Driver options that apply only on the model. */
  readonly nicOnModel?: NicOptions;
  /** A signal that is passed on to `openNic`. */
  readonly signal?: AbortSignal;
}

// This repeats the driver's list of formats, because importing that list would load the driver for
// --help. The `Record` type makes the compiler check that no format is missing.
const formats: Record<Format, true> = {
  'dqo-rda': true,
  'dqo-qpl': true,
  'gqi-rda': true,
  'gqi-qpl': true,
};

export function formatOption(description: string): Option {
  return new Option('--format <format>', description).choices(Object.keys(formats));
}

export function machineOption(): Option {
  const description = "a machine family's format and MTU for the model: reported, not measured";
  return new Option('--machine <family>', description).choices(Object.keys(machines));
}

export function addDeviceFlags(command: Command): Command {
  command
    .option('--device <device>', 'model, a PCI address or interface, or vfio-user:PATH', 'model')
    .option(
      '--wire <wire>',
      "the model's wire: loopback (default), none, tap:NAME, iface:NAME, file:PATH, timed-file:PATH or stream:PATH",
    )
    .addOption(machineOption())
    .addOption(formatOption('the queue format; by default the best on offer'))
    .option('--queues <n>', 'queue pairs (default: 1)', positiveInteger)
    .option(
      '--mtu <bytes>',
      "the MTU (default: the device's largest, or that of an interface to send on)",
      positiveInteger,
    )
    .option('--poll', 'poll the rings instead of taking interrupts')
    .option(
      '--verbose',
      'print changes of state and link, resets, holds and failed admin commands on standard error',
    );
  return addTraceFlag(command, 'record what the NIC does, for gvnic ui to open');
}

export async function openDevice(flags: DeviceFlags, setup: DeviceSetup = {}): Promise<OpenedNic> {
  const { trace, verbose } = flags;
  if (trace === undefined && !verbose) return openUntraced(flags, setup);
  const { printLifecycleEvents, startTrace, traceOpenFailure } = await import('./observers.js');
  if (verbose) printLifecycleEvents();
  if (trace === undefined) return openUntraced(flags, setup);

  const device = await openUntraced(flags, setup).catch((error: Error) =>
    traceOpenFailure(trace, error),
  );
  try {
    const recording = startTrace(trace, device.nic, device.model);
    return disposable({ ...device, close: () => device.close().finally(() => recording.close()) });
  } catch (error) {
    await device.close();
    throw error;
  }
}

async function openUntraced(flags: DeviceFlags, setup: DeviceSetup): Promise<OpenedNic> {
  const { device, machine, format, queues, mtu, poll } = flags;
  const given = Object.entries({ format, queues, mtu, poll, signal: setup.signal });
  const options: NicOptions = Object.fromEntries(given.filter(([, value]) => value !== undefined));
  if (device !== 'model') {
    const notModel = `and ${device} is not the model`;
    if (flags.wire !== undefined)
      throw new UsageError(`Only the model has a wire to choose, ${notModel}. Leave the wire out.`);
    if (machine !== undefined)
      throw new UsageError(`Only the model imitates a machine, ${notModel}. Leave --machine out.`);
    const { driveDevice } = await import('../../wired/drive.js');
    return { ...(await driveDevice(device, { ...setup.nic, ...options })), wire: undefined };
  }
  const { createModel, openNicOn } = await import('../../entries/model.js');
  if (setup.openWire) {
    const { driveModel } = await import('../../wired/drive.js');
    const model = createModel({ machine, format, wire: await setup.openWire() });
    return { ...(await driveModel(model, options, false)), wire: flags.wire };
  }
  const { checkWire, interfaceMtuOf } = await import('./wire.js');
  const { wire = 'loopback' } = flags;
  const { forWorkers } = setup;
  const opened = await openNicOn(checkWire(wire), {
    ...setup.nic,
    ...setup.nicOnModel,
    ...(setup.sends && { mtu: await interfaceMtuOf(wire, machine) }),
    ...options,
    model: { ...(!forWorkers && setup.model), machine, format },
    forWorkers,
    offloads: setup.offloads,
  });
  return { ...opened, wire };
}
