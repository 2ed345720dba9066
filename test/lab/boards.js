// What differs between the machines that QEMU emulates for the lab.

export const boards = {
  x64: (iommu) => ({
    qemu: 'qemu-system-x86_64',
    cpu: 'max',
    machine: iommu ? 'q35,kernel-irqchip=split' : 'q35',
    iommuDevice: 'intel-iommu,intremap=on,caching-mode=on',
    bootFlags: iommu ? ['intel_iommu=on'] : [],
    serial: 'ttyS',
    shareDevice: 'virtio-9p-pci',
    guestRoot: '/',
  }),
  arm64: () => ({
    qemu: 'qemu-system-aarch64',
    // The core of T2A machines.
    cpu: 'neoverse-n1',
    // VFIO wants interrupts isolated, which takes this controller's ITS.
    machine: 'virt,gic-version=3',
    // QEMU's SMMUv3 cannot tell a vfio-user device of new mappings.
    iommuDevice: 'virtio-iommu-pci',
    bootFlags: [],
    serial: 'ttyAMA',
    // Not on PCI, where it would wait for the IOMMU's driver.
    shareDevice: 'virtio-9p-device',
    guestRoot: '/guest',
  }),
};
