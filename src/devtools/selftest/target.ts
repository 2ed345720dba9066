// The two ways in which the selftest reaches its device.
import type { Format } from '../../protocol/formats.js';
import type { PciFunction } from '../../hw/bus.js';
import type { Clock } from '../../util/clock.js';
import type { WiredNic } from '../../wired/open.js';

export interface Connection {
  readonly bus: PciFunction;
  close(): Promise<void>;
}

export interface Target {
  readonly clock: Clock;
  /** As any other command opens it. */
  open(format: Format | undefined, signal: AbortSignal): Promise<WiredNic>;
  /** The bare PCI function, for the survey. */
  connect(): Promise<Connection>;
}

/** Connects to the device with this PCI address, interface name or `vfio-user:PATH`. */
export async function connectToDevice(name: string): Promise<Connection> {
  const { connectByName } = await import('../../platform/buses/index.js');
  const bus = await connectByName(name);
  return { bus, close: async () => bus.close() };
}
