// The selftest reaches its device in two ways: through the driver, and as a bare PCI function.
import type { Format } from '../../protocol/formats.js';
import type { PciFunction } from '../../hw/bus.js';
import type { Clock } from '../../util/clock.js';
import type { WiredNic } from '../../wired/open.js';

export interface BusConnection {
  readonly bus: PciFunction;
  close(): Promise<void>;
}

export interface SelftestTarget {
  readonly clock: Clock;
  /** Opens the driver on the device, as any other command does. */
  open(format: Format | undefined, signal: AbortSignal): Promise<WiredNic>;
  /** Connects to the bare PCI function, with no driver, for the survey. */
  connect(): Promise<BusConnection>;
}

/** Connects to the device with this PCI address, interface name or `vfio-user:PATH`. */
export async function connectToDevice(name: string): Promise<BusConnection> {
  const { connectByName } = await import('../../platform/buses/index.js');
  const bus = await connectByName(name);
  return { bus, close: async () => bus.close() };
}
