// The work area, which is the start of the SIMD kernel's memory. assembly/rx.ts imports this file
// too, so it holds only constants that are valid in both TypeScript and AssemblyScript.

// The area starts with the fields of an `RxBurst`. Each field is an int32 for each of 64 frames, so
// a frame's length is the word `LENGTH + index`.
export const LENGTH = 0;
/** The bits that rx-flags.ts defines. */
export const FLAGS = 64;
export const HASH = 2 * 64;
export const QUEUE_ID = 3 * 64;
/** These five are as in `RxMetadata` and its `Layers`. */
export const L3 = 4 * 64;
export const L4 = 5 * 64;
export const IP_END = 6 * 64;
export const PSEUDO_HEADER_SUM = 7 * 64;
export const TRANSPORT_SUM = 8 * 64;
/** The offset of the frame, or only of its headers, in the kernel's memory. */
export const SOURCE = 9 * 64;
/** The offset that the frame goes to, in the memory that holds its RX buffer. */
export const TARGET = 10 * 64;
export const FIELD_WORDS = 11 * 64;

// The other parts are given by their offsets in bytes.

/** 32 bytes of ones and then 32 of zeros, which the kernel masks the end of a sum with. */
export const TAIL_MASKS = 4 * FIELD_WORDS;
/** The RSS table, with a byte for each queue id. */
export const RSS_TABLE = TAIL_MASKS + 64;
export const RSS_TABLE_BYTES = 128;
/** The rows of the Toeplitz table for 12 bytes of input: two IPv4 addresses and two ports. */
export const TOEPLITZ_TABLE = RSS_TABLE + RSS_TABLE_BYTES;
export const TOEPLITZ_ROW_BYTES = 4 * 256;
/** A slot for the first bytes of each frame that is outside the memory. */
export const HEADER_SLOTS = TOEPLITZ_TABLE + 12 * TOEPLITZ_ROW_BYTES;
export const HEADER_SLOT_BYTES = 64;
/** Copies of long frames. The rest of the area has room for 64 of the largest RX buffers. */
export const LONG_FRAMES = HEADER_SLOTS + 64 * HEADER_SLOT_BYTES;
export const WORK_AREA_BYTES = 2 * 1024 * 1024;

/** In a shared memory, the frames of `WirePort.allocate` follow the work area, and then DMA memory. */
export const DMA_AREA = WORK_AREA_BYTES + 32 * 1024 * 1024;
