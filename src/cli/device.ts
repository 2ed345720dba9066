// The flags that choose and set up a device, for every command that opens one.
import { Option, type Command } from 'commander';
import type { Format, Nic, NicOptions } from '../index.js';
import type { Model, ModelOptions } from '../model/index.js';
import { positiveInteger } from './flags.js';

export interface DeviceFlags {
  readonly device: string;
  readonly format?: Format;
  readonly queues?: number;
  readonly mtu?: number;
  readonly poll?: boolean;
}

export interface Device {
  readonly nic: Nic;
  /** Present for `--device model`. */
  readonly model: Model | undefined;
  /** Closes the NIC, and then the model. May be called again. */
  close(): Promise<void>;
}

export interface DeviceSetup {
  readonly model?: ModelOptions;
  /** Driver options that apply only on the model. */
  readonly nicOnModel?: NicOptions;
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

export function addDeviceFlags(command: Command): Command {
  return command
    .option('--device <device>', 'model, a PCI address or interface, or vfio-user:PATH', 'model')
    .addOption(formatOption('the queue format; by default the best on offer'))
    .option('--queues <n>', 'queue pairs (default: 1)', positiveInteger)
    .option('--mtu <bytes>', "the MTU (default: the device's largest)", positiveInteger)
    .option('--poll', 'poll the rings instead of taking interrupts');
}

export async function openDevice(flags: DeviceFlags, setup: DeviceSetup = {}): Promise<Device> {
  const { device, format, queues, mtu, poll } = flags;
  const options = { format, queues, mtu, poll };
  const { openNic } = await import('../index.js');
  if (device !== 'model') {
    const nic = await openNic(device, options);
    return { nic, model: undefined, close: () => nic.close() };
  }
  const { createModel } = await import('../model/index.js');
  const model = createModel({ ...setup.model, format });
  try {
    const nic = await openNic(model, { ...setup.nicOnModel, ...options });
    return { nic, model, close: () => nic.close().finally(() => model.close()) };
  } catch (error) {
    await model.close();
    throw error;
  }
}
