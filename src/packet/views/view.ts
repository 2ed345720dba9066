import { readUint16, type Layers } from '../layers.js';
import { Printable } from './printable.js';

/** The base of all header views. A view reads one complete header in place, without copying it. */
export abstract class HeaderView extends Printable {
  protected readonly bytes: Uint8Array;
  /** @internal */
  protected readonly layers: Layers;
  /** The offset of the header in the frame, in bytes. */
  readonly offset: number;

  /** @internal */
  constructor(bytes: Uint8Array, layers: Layers, offset: number) {
    super();
    this.bytes = bytes;
    this.layers = layers;
    this.offset = offset;
  }

  protected uint8(at: number): number {
    return this.bytes[this.offset + at]!;
  }

  protected uint16(at: number): number {
    return readUint16(this.bytes, this.offset + at);
  }

  protected uint32(at: number): number {
    return this.uint16(at) * 0x1_0000 + this.uint16(at + 2);
  }
}
