// The flags that choose and set up a device, for every command that opens one.
import { Option, type Command } from 'commander';
import type { Format, NicOptions } from '../../entries/gvnic.js';
import type { Machine, ModelOptions, WiredNic } from '../../entries/model.js';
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
  /** The model runs on a thread of its own, so that workers can reach it. */
  readonly forWorkers?: boolean;
  /** It sends, so on an interface it must know what is too long for that. */
  readonly sends?: boolean;
  /** For a TAP as the wire. Default: true. */
  readonly offloads?: boolean;
  /** Driver options for any device. The flags that were given come first. */
  readonly nic?: NicOptions;
  /** Driver options that apply only on the model. */
  readonly nicOnModel?: NicOptions;
  /** As `openNic` takes it. */
  readonly signal?: AbortSignal;
}

// Importing the driver's own list would load the driver for --help. The type keeps this one whole.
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
  if (trace === undefined && !verbose) return open(flags, setup);
  const { printTransitions, startTrace, traceFailure } = await import('./observers.js');
  if (verbose) printTransitions();
  if (trace === undefined) return open(flags, setup);

  const device = await open(flags, setup).catch((error: Error) => traceFailure(trace, error));
  try {
    const recording = startTrace(trace, device.nic, device.model);
    return disposable({ ...device, close: () => device.close().finally(() => recording.close()) });
  } catch (error) {
    await device.close();
    throw error;
  }
}

async function open(flags: DeviceFlags, setup: DeviceSetup): Promise<OpenedNic> {
  const { device, machine, format, queues, mtu, poll } = flags;
  const given = Object.entries({ format, queues, mtu, poll, signal: setup.signal });
  const options: NicOptions = Object.fromEntries(given.filter(([, value]) => value !== undefined));
  if (device !== 'model') {
    if (flags.wire !== undefined) {
      throw new UsageError(
        `Only the model has a wire to choose, and ${device} is not the model. Leave the wire out.`,
      );
    }
    if (machine !== undefined)
      throw new UsageError(
        `Only the model imitates a machine, and ${device} is not the model. Leave --machine out.`,
      );
    const { driveDevice } = await import('../../wired/drive.js');
    return { ...(await driveDevice(device, { ...setup.nic, ...options })), wire: undefined };
  }
  const { openNicOn } = await import('../../entries/model.js');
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
