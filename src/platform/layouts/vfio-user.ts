// The vfio-user protocol, as QEMU's docs/interop/vfio-user specifies it.
import { Struct, uint, bigUint } from '../../protocol/struct.js';
import { sized } from './vfio.js';

export const userCommand = {
  version: 1,
  dmaMap: 2,
  dmaUnmap: 3,
  deviceInfo: 4,
  regionInfo: 5,
  irqInfo: 7,
  setIrqs: 8,
  regionRead: 9,
  regionWrite: 10,
  reset: 13,
  regionWriteMulti: 15,
} as const;
export type UserCommand = keyof typeof userCommand;

export const headerFlag = { typeMask: 0xf, reply: 0x1, noReply: 0x10, error: 0x20 } as const;
export const UNMAP_ALL = 0x2;

export const header = new Struct(16, 'little', {
  id: uint(0, 2),
  command: uint(2, 2),
  /** The size of the whole message in bytes, including this header. */
  size: uint(4, 4),
  flags: uint(8, 4),
  errno: uint(12, 4),
});
export type Header = ReturnType<typeof header.decode>;

/** The body of a version message. Capabilities follow it, as JSON ended by a zero byte. */
export const version = new Struct(4, 'little', { major: uint(0, 2), minor: uint(2, 2) });
export const dmaMap = new Struct(32, 'little', {
  ...sized,
  offset: uint(8, 8),
  address: uint(16, 8),
  size: uint(24, 8),
});
/** These fields are bigints: with an IOMMU, ranges reach 2^64, and the reply must repeat them. */
export const dmaUnmap = new Struct(24, 'little', {
  ...sized,
  address: bigUint(8),
  size: bigUint(16),
});
/** The start of a region read or write. The data follows it in a write and in a read's reply. */
export const regionAccess = new Struct(16, 'little', {
  offset: uint(0, 8),
  region: uint(8, 4),
  count: uint(12, 4),
});
/** `count` writes follow. Each is a `regionAccess`, then data padded to `MULTI_WRITE_BYTES`. */
export const writeMulti = new Struct(8, 'little', { count: uint(0, 8) });
export const MULTI_WRITE_BYTES = 8;

export function encodeMessage(
  fields: Omit<Partial<Header>, 'size'>,
  ...parts: Uint8Array[]
): Uint8Array {
  const size = parts.reduce((sum, part) => sum + part.length, header.size);
  const message = new Uint8Array(size);
  let at = 0;
  for (const part of [header.encode({ ...fields, size }), ...parts]) {
    message.set(part, at);
    at += part.length;
  }
  return message;
}

export function encodeVersion(minor: number, capabilities: object): Uint8Array {
  const text = new TextEncoder().encode(`${JSON.stringify({ capabilities })}\0`);
  return Uint8Array.of(...version.encode({ major: 0, minor }), ...text);
}
