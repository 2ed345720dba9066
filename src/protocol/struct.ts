import { viewOf } from '../base/bytes.js';

type Kind = 'number' | 'bigint' | 'bytes';

/** `width` bytes at `offset`, or `bitWidth` bits of that integer from `bitOffset` up. */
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
  /** The field's bits, in place, as a signed 32-bit integer. */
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

/** An eight-byte integer that needs all its bits. */
export function wide(offset: number): Field<'bigint'> {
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
 * A wire layout. The methods allocate, and serve the control path; the packet path takes offsets
 * and masks from `fields` once, when its module loads.
 */
export class Struct<F extends Fields = Fields> {
  constructor(
    readonly size: number,
    readonly endian: 'big' | 'little',
    readonly fields: F,
  ) {}

  decode(bytes: Uint8Array, at = 0): Values<F> {
    const own = bytes.subarray(at, at + this.size);
    const view = viewOf(own);
    const values: Record<string, number | bigint | Uint8Array> = {};
    for (const [name, field] of Object.entries(this.fields)) {
      const { kind, offset, width, bitOffset, bitWidth } = field;
      if (kind === 'bytes') values[name] = new Uint8Array(own.subarray(offset, offset + width));
      else if (kind === 'bigint') values[name] = view.getBigUint64(offset, this.#little);
      else if (bitWidth === undefined) values[name] = this.#get(view, field);
      else values[name] = (this.#get(view, field) >>> bitOffset!) % 2 ** bitWidth;
    }
    return values as Values<F>;
  }

  /** Fields that are left out, and reserved bytes, are zero. */
  encode(values: Partial<Values<F>>): Uint8Array {
    const bytes = new Uint8Array(this.size);
    const view = viewOf(bytes);
    for (const [name, field] of Object.entries(this.fields)) {
      const value = (values as Record<string, number | bigint | Uint8Array | undefined>)[name];
      if (value === undefined) continue;
      if (typeof value === 'object') bytes.set(value.subarray(0, field.width), field.offset);
      else if (typeof value === 'bigint') view.setBigUint64(field.offset, value, this.#little);
      else if (!(value >= 0 && value < 2 ** (field.bitWidth ?? field.width * 8))) {
        throw new RangeError(`${value} does not fit the field ${name}`);
      } else if (field.bitOffset === undefined) this.#set(view, field, value);
      else this.#set(view, field, this.#get(view, field) | (value << field.bitOffset));
    }
    return bytes;
  }

  encodeArray(items: readonly Partial<Values<F>>[]): Uint8Array {
    const bytes = new Uint8Array(items.length * this.size);
    items.forEach((item, index) => bytes.set(this.encode(item), index * this.size));
    return bytes;
  }

  decodeArray(bytes: Uint8Array, count: number, at = 0): Values<F>[] {
    return Array.from({ length: count }, (_, index) => this.decode(bytes, at + index * this.size));
  }

  get #little(): boolean {
    return this.endian === 'little';
  }

  #get(view: DataView, { offset, width }: Field): number {
    if (width === 1) return view.getUint8(offset);
    if (width === 2) return view.getUint16(offset, this.#little);
    if (width === 4) return view.getUint32(offset, this.#little);
    return Number(view.getBigUint64(offset, this.#little));
  }

  #set(view: DataView, { offset, width }: Field, value: number): void {
    if (width === 1) view.setUint8(offset, value);
    else if (width === 2) view.setUint16(offset, value, this.#little);
    else if (width === 4) view.setUint32(offset, value, this.#little);
    else view.setBigUint64(offset, BigInt(value), this.#little);
  }
}

/** The name under which `table` holds `value`. */
export function nameOf<Name extends string>(
  table: Readonly<Record<Name, number>>,
  value: number,
): Name | undefined {
  return (Object.keys(table) as Name[]).find((name) => table[name] === value);
}
