// The two ways in which the selftest reaches its device.
import type { Format } from '../../protocol/formats.js';
import type { PciFunction } from '../../hw/bus.js';
import { systemClock, type Clock } from '../../util/clock.js';
import { openDevice, type DeviceFlags, type OpenedNic } from '../../cli/shared/device.js';

export interface Connection {
  readonly bus: PciFunction;
  close(): Promise<void>;
}

export interface Target {
  readonly clock: Clock;
  /** As any other command opens it. */
  open(format: Format | undefined, signal: AbortSignal): Promise<OpenedNic>;
  /** The bare PCI function, for the survey. */
  connect(): Promise<Connection>;
}

export function targetOf(flags: DeviceFlags): Target {
  return {
    clock: systemClock,
    open: (format, signal) => openDevice({ ...flags, format }, { signal }),
    connect: () => connect(flags),
  };
}

async function connect({
  device,
  machine,
  format,
  mtu,
  wire = 'loopback',
}: DeviceFlags): Promise<Connection> {
  if (device !== 'model') {
    const { connectByName } = await import('../../platform/buses/index.js');
    const bus = await connectByName(device);
    return { bus, close: async () => bus.close() };
  }
  const { createModel } = await import('../../entries/model.js');
  const { mtuOf, parseWire } = await import('../../cli/shared/wire.js');
  const model = createModel({
    machine,
    format,
    wire: await parseWire(wire, mtuOf({ mtu, machine })),
  });
  return { bus: model.connect(), close: () => model.close() };
}
