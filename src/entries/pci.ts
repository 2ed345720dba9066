// The entry `gvnic/pci`. Start at platform/pci/devices.ts.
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
