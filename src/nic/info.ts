import type { PciFunction } from '../hw/bus.js';
import { offeredFormats } from '../hw/admin/description.js';
import type { Device } from '../hw/adapter.js';
import type { Session } from '../hw/session.js';
import { pickSettings, type ResolvedSettings } from '../hw/settings.js';
import { formatMac } from '../net/packet/ethernet.js';
import type { Format } from '../protocol/formats.js';

/** What the device is, and the settings that are in force. */
export interface NicInfo extends ResolvedSettings {
  /** `model`, or the address that the NIC was opened by. */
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

export function describeNic(device: Device, { offer, plan }: Session): NicInfo {
  const { format, maxMtu, maxQueues } = plan;
  return {
    device: device.bus.name,
    bus: device.bus.kind,
    mac: formatMac(offer.description.mac),
    format,
    offeredFormats: offeredFormats(offer.description),
    pciRevision: device.revision,
    polled: device.vectors.length === 0,
    maxMtu,
    maxQueues,
    ...(pickSettings(plan) as ResolvedSettings),
  };
}
