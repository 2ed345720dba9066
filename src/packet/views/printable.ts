// Gives `console.log` and `JSON.stringify` the fields of a view. Both skip getters by themselves.
import { isBytes } from '../../util/bytes.js';

/** The most bytes of a payload that `console.log` shows. */
const SHOWN_BYTES = 16;
const INSPECT = Symbol.for('nodejs.util.inspect.custom');

type Inspect = (value: unknown, options: object) => string;

const hexOf = (bytes: Uint8Array, separator: string): string =>
  Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join(separator);

/** The base of objects whose getters `console.log` and `JSON.stringify` show as fields. */
export abstract class Printable {
  /** Returns the fields as plain data, with bytes as a string of hexadecimal digits. */
  toJSON(): Record<string, unknown> {
    return withBytesAs(this.fields(), (bytes) => hexOf(bytes, '')) as Record<string, unknown>;
  }

  /** @internal */
  [INSPECT](_depth: number, options: object, inspect: Inspect): string {
    const fields = withBytesAs(this.fields(), (bytes) => ({ [INSPECT]: () => describe(bytes) }));
    // A view has few levels, and Node's default depth would hide those of a decoded packet.
    return `${this.constructor.name} ${inspect(fields, { ...options, depth: null })}`;
  }

  /** The value of each getter, in the order of the source and subclasses first. */
  protected fields(): Record<string, unknown> {
    const fields: Record<string, unknown> = {};
    for (
      let level = this as object;
      level !== Printable.prototype;
      level = Object.getPrototypeOf(level)
    ) {
      for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(level))) {
        const value: unknown = descriptor.get && Reflect.get(this, name);
        if (value !== undefined) fields[name] = value;
      }
    }
    return fields;
  }
}

function withBytesAs(value: unknown, convert: (bytes: Uint8Array) => unknown): unknown {
  if (isBytes(value)) return convert(value);
  if (Array.isArray(value)) return value.map((item) => withBytesAs(item, convert));
  if (typeof value !== 'object' || value === null || value instanceof Printable) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, field]) => [name, withBytesAs(field, convert)]),
  );
}

function describe(bytes: Uint8Array): string {
  const shown = bytes.length === 0 ? '' : `: ${hexOf(bytes.subarray(0, SHOWN_BYTES), ' ')}`;
  return `<${bytes.length} bytes${shown}${bytes.length > SHOWN_BYTES ? ' …' : ''}>`;
}
