/* DPDK is a set of shared libraries, so a function that this program defines replaces the one of
 * the same name in them. The four replacements below stand in for uio or VFIO, and for hugepages.
 * None of them is on the packet path. */
#define _GNU_SOURCE
#include "shim.h"

#include <err.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_ethdev.h>
#include <rte_malloc.h>
#include <rte_memory.h>

/* These values must match bench/polled/folder.js. */
#define PCI_ADDRESS "abcd:00:01.0"
#define BAR0_ADDRESS 0xfe000000u
#define PAGE_BYTES 4096
#define DMA_MEGABYTES "64"

/* DPDK's PCI bus exports this function, but declares it in a header that is only for drivers. */
const char *rte_pci_get_sysfs_path(void);

static const char *folder;

static int open_file(const char *name) {
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/%s", folder, name);
  int fd = open(path, O_RDWR);
  if (fd < 0) err(1, "%s", path);
  return fd;
}

void *map_file(const char *name, size_t size) {
  int fd = open_file(name);
  void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  if (memory == MAP_FAILED) err(1, "%s", name);
  close(fd);
  return memory;
}

static void require_shared_memory(const char *path) {
  struct statfs filesystem;
  if (statfs(path, &filesystem) != 0) err(1, "Refusing to start DPDK: %s", path);
  if (filesystem.f_type != TMPFS_MAGIC)
    errx(1, "Refusing to start DPDK: %s is not in shared memory.", path);
}

/* DPDK must never see this machine's own PCI devices, so its bus scans the folder, not /sys. */
static void hide_real_devices(void) {
  char devices[PATH_MAX], device[PATH_MAX];
  snprintf(devices, sizeof devices, "%s/sysfs", folder);
  snprintf(device, sizeof device, "%s/sysfs/" PCI_ADDRESS, folder);
  require_shared_memory(devices);
  require_shared_memory(device);
  setenv("SYSFS_PCI_DEVICES", devices, 1);
  if (strcmp(rte_pci_get_sysfs_path(), devices) != 0)
    errx(1, "Refusing to start DPDK: it would scan %s.", rte_pci_get_sysfs_path());
}

void start_dpdk(const char *device_folder, const char *core) {
  folder = device_folder;
  hide_real_devices();
  /* DPDK would otherwise leave a folder of its own in /var/run. */
  setenv("RUNTIME_DIRECTORY", folder, 1);
  char lcores[32];
  snprintf(lcores, sizeof lcores, "0@%d", atoi(core));
  /* The flags are fixed here, so that no caller can leave out the allow list (-a). */
  char *flags[] = {
      "traffic", "-a", PCI_ADDRESS, "--lcores", lcores, "--no-huge", "-m", DMA_MEGABYTES,
      "--iova-mode=va", "--no-shconf", "--no-telemetry",
  };
  if (rte_eal_init(RTE_DIM(flags), flags) < 0) errx(1, "DPDK did not start.");
  if (rte_eth_dev_count_avail() != 1) errx(1, "DPDK's gve driver did not take the device.");
}

/* With --no-huge, all of DPDK's memory is one memfd. The model must see it, so it becomes `dma`. */
int memfd_create(const char *name, unsigned flags) {
  return strcmp(name, "nohuge") == 0 ? open_file("dma") : syscall(SYS_memfd_create, name, flags);
}

/* struct rte_pci_device is private, so its array of BARs is found by BAR 0's address and size. */
static struct rte_mem_resource *find_bars(void *device) {
  enum { WORDS_TO_SEARCH = 64 };
  uint64_t *words = device;
  for (int at = 0; at < WORDS_TO_SEARCH; at++)
    if (words[at] == BAR0_ADDRESS && words[at + 1] == PAGE_BYTES) return (void *)&words[at];
  errx(1, "This DPDK keeps a device's BARs where the shim cannot find them.");
}

/* DPDK's bus addresses are its virtual addresses, so the model must learn where `dma` is mapped. */
static void publish_dma_address(void) {
  void *sample = rte_malloc(NULL, 1, 0);
  volatile double *address = map_file("host", PAGE_BYTES);
  *address = (uintptr_t)rte_mem_virt2memseg_list(sample)->base_va;
  rte_free(sample);
}

int rte_pci_map_device(void *device) {
  struct rte_mem_resource *bars = find_bars(device);
  bars[0].addr = map_file("bar0", PAGE_BYTES);
  bars[2].addr = map_file("bar2", PAGE_BYTES);
  publish_dma_address();
  return 0;
}

void rte_pci_unmap_device(__rte_unused void *device) {}

int rte_pci_read_config(__rte_unused const void *device, void *to, size_t length, off_t offset) {
  int fd = open_file("config");
  int count = pread(fd, to, length, offset);
  close(fd);
  return count;
}
