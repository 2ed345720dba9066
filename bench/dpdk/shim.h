/* Lets DPDK's unmodified PCI bus and gve driver use the device folder of bench/polled/folder.js. */
#include <stddef.h>

/* Starts DPDK on one core, with the folder's device as its only port. Exits if it cannot. */
void start_dpdk(const char *device_folder, const char *core);

/* Maps one of the folder's files, shared and writable. */
void *map_file(const char *name, size_t size);
