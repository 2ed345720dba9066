// Our driver's side of a device folder. It does for `openNic` what bench/dpdk/shim.c does for DPDK.
import { bufferAt, bufferOf, DMA_BYTES, mapFile, PAGE_BYTES } from './folder.js';

const HUGEPAGE_BYTES = 2 * 2 ** 20;
const DMA_ADDRESS = 2 ** 32;

/** Returns a device for `openNic`. It can be opened once, since its DMA memory is never reused. */
export function pluggableOf(folder) {
  const config = Buffer.from(bufferOf(folder, 'config'));
  const [registers, doorbells] = ['bar0', 'bar2'].map(
    (name) => new Int32Array(bufferOf(folder, name)),
  );
  const dma = mapFile(folder, 'dma');
  new Float64Array(bufferOf(folder, 'host'))[0] = DMA_ADDRESS;
  let used = 0;

  function allocate(hugepages) {
    const [start, size] = [used, hugepages * HUGEPAGE_BYTES];
    if ((used += size) > DMA_BYTES) throw new Error("The folder's DMA memory is used up.");
    const pointer = dma + BigInt(start);
    const addressOf = (_, page) => DMA_ADDRESS + start + page * HUGEPAGE_BYTES;
    const addresses = Array.from({ length: hugepages }, addressOf);
    return { bytes: new Uint8Array(bufferAt(pointer, size)), pointer, addresses, free() {} };
  }

  const bus = {
    name: 'polled model',
    kind: 'model',
    readConfig: (offset, width) => config.readUIntLE(offset, width),
    writeConfig: (offset, width, value) => void config.writeUIntLE(value, offset, width),
    barSize: () => PAGE_BYTES,
    read32: (_, offset) => Atomics.load(registers, offset >> 2) >>> 0,
    write(bar, offset, width, value) {
      // Revision 0's only narrower register takes the driver's version, which the model ignores.
      if (width === 4) (bar === 0 ? registers : doorbells)[offset >> 2] = value;
    },
    allocate,
    enableInterrupts: () => [],
    disableInterrupts() {},
    close() {},
  };
  return { connect: () => bus };
}
