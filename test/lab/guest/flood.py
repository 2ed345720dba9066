# Runs in the guest: flood.py ADDRESS SECONDS. Writes to the NIC as fast as it can, then reads a
# register. Prints the writes a second, and the milliseconds that the read took.
import ctypes, mmap, os, sys, time

address, seconds = sys.argv[1], float(sys.argv[2])


def bar(index):
    return mmap.mmap(os.open(f"/sys/bus/pci/devices/{address}/resource{index}", os.O_RDWR), 4096)


registers, table = memoryview(bar(0)).cast("I"), bar(1)
# Between the MSI-X table and its pending bits, where writes reach the device and do nothing.
# wmemset runs with no Python between its stores, which QEMU passes on 8 bytes at a time.
target = ctypes.byref(ctypes.c_char.from_buffer(table, 0x400))
wmemset = ctypes.CDLL(None).wmemset
start, written = time.monotonic(), 0
while time.monotonic() - start < seconds:
    wmemset(target, 0, 0x200)
    written += 0x800
start = time.monotonic()
registers[0]
print(round(written / 8 / seconds), round(1000 * (time.monotonic() - start), 1))
