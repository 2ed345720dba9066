// The entry `gvnic/pci` lists, checks and binds PCI devices. Start at src/platform/pci/devices.ts.
export {
  bindDevice,
  checkDevice,
  listDevices,
  unbindDevice,
  type BindOptions,
  type Check,
  type PciDevice,
} from '../platform/pci/devices.js';
export type { KernelBusKind } from '../platform/os/pci-sysfs.js';
