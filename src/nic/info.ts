import type { PciFunction } from '../hw/bus.js';
import { offeredFormats } from '../hw/control/admin/description.js';
import type { Adapter } from '../hw/control/adapter.js';
import { pickSettings, type ResolvedSettings } from '../hw/control/settings.js';
import { formatMac } from '../packet/ethernet.js';
import type { Format } from '../protocol/formats.js';

/**
 * The device's identity and limits, and the settings that are in force. {@link Settings} describes
 * each setting.
 */
export interface NicInfo extends ResolvedSettings {
  /** The device's address, such as `0000:00:05.0`, or `model` for the software model. */
  readonly device: string;
  /** How the driver reaches the device. */
  readonly bus: PciFunction['kind'];
  /** The device's MAC address, as colon-separated hex. */
  readonly mac: string;
  /** The queue format in use. */
  readonly format: Format;
  /** The queue formats that the device offers, best first. */
  readonly offeredFormats: readonly Format[];
  /** The revision id in the device's PCI configuration space. */
  readonly pciRevision: number;
  /** True if the driver polls the rings, and false if it uses interrupts. */
  readonly polled: boolean;
  /** The highest `mtu` that can be set, in bytes. */
  readonly maxMtu: number;
  /** The most queue pairs that the device and its interrupt vectors allow. */
  readonly maxQueues: number;
}

export function describeNic({ bus, revision, polled, running }: Adapter): NicInfo {
  const { limits, config } = running!;
  const { format, maxMtu, maxQueues } = config;
  return {
    device: bus.name,
    bus: bus.kind,
    mac: formatMac(limits.description.mac),
    format,
    offeredFormats: offeredFormats(limits.description),
    pciRevision: revision,
    polled,
    maxMtu,
    maxQueues,
    ...(pickSettings(config) as ResolvedSettings),
  };
}
