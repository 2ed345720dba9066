import { memoryOf, type Memory } from '../util/bytes.js';

type Kind = 'number' | 'bigint' | 'bytes';

/** A struct field: `width` bytes at `offset`, or `bitWidth` bits of them from `bitOffset` up. */
export interface Field<K extends Kind = Kind> {
  readonly kind: K;
  readonly offset: number;
  readonly width: number;
  readonly bitOffset?: number;
  readonly bitWidth?: number;
}

export interface BitField extends Field<'number'> {
  readonly bitOffset: number;
  readonly bitWidth: number;
  /** The field's mask, already shifted by `bitOffset`, as a signed 32-bit integer. */
  readonly mask: number;
}

export type Fields = Readonly<Record<string, Field>>;
export type Values<F extends Fields> = {
  -readonly [Name in keyof F]: {
    number: number;
    bigint: bigint;
    bytes: Uint8Array;
  }[F[Name]['kind']];
};

/** An unsigned integer. Eight-byte values are exact below 2^53, as every bus address is. */
export function uint(offset: number, width: 1 | 2 | 4 | 8): Field<'number'> {
  return { kind: 'number', offset, width };
}

/** A 64-bit integer that may exceed 2^53, and is therefore read and written as a bigint. */
export function bigUint(offset: number): Field<'bigint'> {
  return { kind: 'bigint', offset, width: 8 };
}

export function raw(offset: number, width: number): Field<'bytes'> {
  return { kind: 'bytes', offset, width };
}

export function bits(offset: number, width: 1 | 2 | 4, bitOffset: number, bitWidth = 1): BitField {
  const mask = (2 ** bitWidth - 1) << bitOffset;
  return { kind: 'number', offset, width, bitOffset, bitWidth, mask };
}

/**
 * The byte layout of a device structure. Its methods allocate, so only the control path uses them.
 * The packet path takes offsets and masks from `fields` once, when its module loads.
 */
export class Struct<F extends Fields = Fields> {
  /** The fields as a list. `limit` is one more than the largest value that a field can hold. */
  readonly #fieldList: readonly (Field & { readonly name: string; readonly limit: number })[];
  readonly #littleEndian: boolean;

  constructor(
    readonly size: number,
    readonly endian: 'big' | 'little',
    readonly fields: F,
  ) {
    this.#fieldList = Object.entries(fields).map(([name, field]) => ({
      ...field,
      name,
      limit: 2 ** (field.bitWidth ?? field.width * 8),
    }));
    this.#littleEndian = endian === 'little';
  }

  decode(bytes: Uint8Array, at = 0): Values<F> {
    return this.#read(memoryOf(bytes.subarray(at, at + this.size)), 0);
  }

  /** Fields that are left out, and reserved bytes, are zero. */
  encode(values: Partial<Values<F>>): Uint8Array {
    const memory = memoryOf(new Uint8Array(new ArrayBuffer(this.size)));
    this.#write(memory, 0, values);
    return memory.bytes;
  }

  /** Encodes one field of each array entry, with no object per entry: a page list has thousands. */
  encodeColumn({ offset, width }: Field<'number'>, values: ArrayLike<number>): Uint8Array {
    const { bytes, view } = memoryOf(new Uint8Array(values.length * this.size));
    const limit = 2 ** (8 * width);
    for (let index = 0; index < values.length; index++) {
      const value = values[index]!;
      if (!(value >= 0 && value < limit)) throw new RangeError(`${value} does not fit its field`);
      this.#set(view, index * this.size + offset, width, value);
    }
    return bytes;
  }

  decodeColumn({ offset, width }: Field<'number'>, bytes: Uint8Array): Float64Array {
    const { view } = memoryOf(bytes);
    const values = new Float64Array(bytes.length / this.size);
    for (let index = 0; index < values.length; index++)
      values[index] = this.#get(view, index * this.size + offset, width);
    return values;
  }

  encodeArray(items: readonly Partial<Values<F>>[]): Uint8Array {
    const memory = memoryOf(new Uint8Array(items.length * this.size));
    items.forEach((item, index) => this.#write(memory, index * this.size, item));
    return memory.bytes;
  }

  decodeArray(bytes: Uint8Array, count: number, at = 0): Values<F>[] {
    const memory = memoryOf(bytes.subarray(at, at + count * this.size));
    return Array.from({ length: count }, (_, index) => this.#read(memory, index * this.size));
  }

  #read({ bytes, view }: Memory, start: number): Values<F> {
    const values: Record<string, number | bigint | Uint8Array> = {};
    for (const { name, kind, offset, width, bitOffset, limit } of this.#fieldList) {
      const at = start + offset;
      if (kind === 'bytes') values[name] = new Uint8Array(bytes.subarray(at, at + width));
      else if (kind === 'bigint') values[name] = view.getBigUint64(at, this.#littleEndian);
      else if (bitOffset === undefined) values[name] = this.#get(view, at, width);
      else values[name] = (this.#get(view, at, width) >>> bitOffset) % limit;
    }
    return values as Values<F>;
  }

  #write({ bytes, view }: Memory, start: number, values: Partial<Values<F>>): void {
    for (const { name, offset, width, bitOffset, limit } of this.#fieldList) {
      const value = (values as Record<string, number | bigint | Uint8Array | undefined>)[name];
      const at = start + offset;
      if (value === undefined) continue;
      if (typeof value === 'object') bytes.set(value.subarray(0, width), at);
      else if (typeof value === 'bigint') view.setBigUint64(at, value, this.#littleEndian);
      else if (!(value >= 0 && value < limit)) {
        throw new RangeError(`${value} does not fit the field ${name}`);
      } else if (bitOffset === undefined) this.#set(view, at, width, value);
      else this.#set(view, at, width, this.#get(view, at, width) | (value << bitOffset));
    }
  }

  #get(view: DataView, at: number, width: number): number {
    if (width === 1) return view.getUint8(at);
    if (width === 2) return view.getUint16(at, this.#littleEndian);
    if (width === 4) return view.getUint32(at, this.#littleEndian);
    const high = this.#littleEndian ? 4 : 0;
    return (
      view.getUint32(at + high, this.#littleEndian) * 2 ** 32 +
      view.getUint32(at + 4 - high, this.#littleEndian)
    );
  }

  #set(view: DataView, at: number, width: number, value: number): void {
    if (width === 1) view.setUint8(at, value);
    else if (width === 2) view.setUint16(at, value, this.#littleEndian);
    else if (width === 4) view.setUint32(at, value, this.#littleEndian);
    else {
      const high = this.#littleEndian ? 4 : 0;
      view.setUint32(at + high, value / 2 ** 32, this.#littleEndian);
      view.setUint32(at + 4 - high, value, this.#littleEndian);
    }
  }
}

/** Reverse lookup in a table of constants: returns the key whose value is `value`. */
export function nameOf<Name extends string>(
  table: Readonly<Record<Name, number>>,
  value: number,
): Name | undefined {
  return (Object.keys(table) as Name[]).find((name) => table[name] === value);
}
