// The ioctls of kernel VFIO, using the container and group interface of linux/vfio.h.
import {
  accessFlag,
  irqInfo,
  irqSet,
  irqSetFlag,
  regionInfo,
  sized,
  vfio,
} from '../layouts/vfio.js';
import { Struct, uint, bigUint } from '../../protocol/struct.js';
import { ioctl } from './libc.js';

const vfioIoctl = (number: number): number => (';'.charCodeAt(0) << 8) | (100 + number);
const SET_IOMMU = vfioIoctl(2);
const GROUP_GET_STATUS = vfioIoctl(3);
const GROUP_SET_CONTAINER = vfioIoctl(4);
const GROUP_GET_DEVICE_FD = vfioIoctl(6);
const DEVICE_GET_REGION_INFO = vfioIoctl(8);
const DEVICE_GET_IRQ_INFO = vfioIoctl(9);
const DEVICE_SET_IRQS = vfioIoctl(10);
const IOMMU_MAP_DMA = vfioIoctl(13);
const IOMMU_UNMAP_DMA = vfioIoctl(14);

const TYPE1V2_IOMMU = 3;
const NO_IOMMU = 8;
const GROUP_VIABLE = 0x1;
const REGION_MAPPABLE = 0x4;

const groupStatus = new Struct(8, 'little', sized);
const dmaMap = new Struct(32, 'little', {
  ...sized,
  pointer: bigUint(8),
  address: uint(16, 8),
  size: uint(24, 8),
});
const dmaUnmap = new Struct(24, 'little', { ...sized, address: uint(8, 8), size: uint(16, 8) });

const int32s = (...values: number[]): Uint8Array => new Uint8Array(Int32Array.from(values).buffer);

function query(fd: number, command: number, argument: Uint8Array): Uint8Array {
  ioctl(fd, command, argument);
  return argument;
}

/** Whether VFIO can use the IOMMU group: false while a kernel driver has another device in it. */
export function isGroupViable(group: number): boolean {
  const status = query(group, GROUP_GET_STATUS, groupStatus.encode({ argsz: groupStatus.size }));
  return (groupStatus.decode(status).flags & GROUP_VIABLE) !== 0;
}

/** Adds the group to the container, sets the IOMMU type, and returns the device's descriptor. */
export function attachDevice(
  container: number,
  group: number,
  address: string,
  iommu: boolean,
): number {
  ioctl(group, GROUP_SET_CONTAINER, int32s(container));
  ioctl(container, SET_IOMMU, iommu ? TYPE1V2_IOMMU : NO_IOMMU);
  return ioctl(group, GROUP_GET_DEVICE_FD, Buffer.from(`${address}\0`));
}

export function describeRegion(
  device: number,
  index: number,
): { offset: number; size: number; mappable: boolean } {
  const question = regionInfo.encode({ argsz: regionInfo.size, index });
  const { offset, size, flags } = regionInfo.decode(
    query(device, DEVICE_GET_REGION_INFO, question),
  );
  return { offset, size, mappable: (flags & REGION_MAPPABLE) !== 0 };
}

export function countMsixVectors(device: number): number {
  const question = irqInfo.encode({ argsz: irqInfo.size, index: vfio.msixIndex });
  return irqInfo.decode(query(device, DEVICE_GET_IRQ_INFO, question)).count;
}

/** Sets an eventfd per vector; none turns MSI-X off. Returns 0, or how many would fit if fewer. */
export function setMsixVectors(device: number, fds: readonly number[]): number {
  const flags =
    irqSetFlag.trigger | (fds.length > 0 ? irqSetFlag.dataEventfd : irqSetFlag.dataNone);
  const head = irqSet.encode({
    argsz: irqSet.size + 4 * fds.length,
    flags,
    index: vfio.msixIndex,
    count: fds.length,
  });
  return ioctl(device, DEVICE_SET_IRQS, Buffer.concat([head, int32s(...fds)]));
}

/** Pins the memory, and maps it in the IOMMU at the IOVA `address`. */
export function mapDma(container: number, pointer: bigint, address: number, size: number): void {
  const flags = accessFlag.read | accessFlag.write;
  const mapping = dmaMap.encode({ argsz: dmaMap.size, flags, pointer, address, size });
  ioctl(container, IOMMU_MAP_DMA, mapping);
}

export function unmapDma(container: number, address: number, size: number): void {
  ioctl(container, IOMMU_UNMAP_DMA, dmaUnmap.encode({ argsz: dmaUnmap.size, address, size }));
}
