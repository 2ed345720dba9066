import type { PciFunction } from '../hw/bus.js';
import { offeredFormats } from '../hw/control/admin/description.js';
import type { Adapter } from '../hw/control/adapter.js';
import { pickSettings, type ResolvedSettings } from '../hw/control/settings.js';
import { formatMac } from '../packet/ethernet.js';
import type { Format } from '../protocol/formats.js';

/** The device's identity and limits, and the settings that are in force. */
export interface NicInfo extends ResolvedSettings {
  /** The address that the NIC was opened by, or `model` for the software model. */
  readonly device: string;
  readonly bus: PciFunction['kind'];
  readonly mac: string;
  readonly format: Format;
  readonly offeredFormats: readonly Format[];
  readonly pciRevision: number;
  readonly polled: boolean;
  readonly maxMtu: number;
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
