// The gVNIC's layouts and constants, shared by the driver and the model. Nothing in this folder
// does I/O. Start here, with the PCI identity, registers and config space. admin.ts and
// description.ts are the control path, gqi.ts and dqo.ts the descriptors, and struct.ts the
// notation that they are all written in.
import { Struct, uint } from './struct.js';

export const pci = {
  vendorId: 0x1ae0,
  deviceId: 0x0042,
  subsystemVendorId: 0x1ae0,
  subsystemId: 0x0058,
  classCode: 0x020000,
  registerBar: 0,
  msixBar: 1,
  doorbellBar: 2,
  minVectors: 3,
} as const;

export const configSpace = {
  size: 256,
  vendorId: 0x00,
  deviceId: 0x02,
  command: 0x04,
  status: 0x06,
  revision: 0x08,
  firstBar: 0x10,
  subsystemVendorId: 0x2c,
  subsystemId: 0x2e,
  capabilities: 0x34,
} as const;

export const commandMask = { memory: 0x2, busMaster: 0x4 } as const;
export const HAS_CAPABILITIES = 0x10;
export const msix = { id: 0x11, control: 2, table: 4, pending: 8, sizeMask: 0x7ff } as const;

export const registers = new Struct(44, 'big', {
  deviceStatus: uint(0x00, 4),
  driverStatus: uint(0x04, 4),
  maxTxQueues: uint(0x08, 4),
  maxRxQueues: uint(0x0c, 4),
  adminPfn: uint(0x10, 4),
  adminDoorbell: uint(0x14, 4),
  adminEventCounter: uint(0x18, 4),
  driverVersion: uint(0x1f, 1),
  adminBaseHigh: uint(0x20, 4),
  adminBaseLow: uint(0x24, 4),
  adminLength: uint(0x28, 2),
});
export type RegisterName = keyof typeof registers.fields;

export const deviceStatusMask = {
  resetRequested: 0x02,
  linkUp: 0x04,
  reportStats: 0x08,
  isReset: 0x10,
} as const;
export const driverStatusMask = { run: 0x1, reset: 0x2 } as const;

export const DOORBELL_BYTES = 4;
export const PAGE_SIZE = 4096;

/** Counts notification blocks: one per MSI-X vector but the management vector, in TX/RX pairs. */
export function blockCountFor(vectors: number): number {
  return Math.max(0, vectors - 1) & ~1;
}
