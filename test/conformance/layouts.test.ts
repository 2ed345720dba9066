import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import * as admin from '../../src/protocol/admin.js';
import * as description from '../../src/protocol/description.js';
import * as dqo from '../../src/protocol/dqo.js';
import { queueFormat } from '../../src/protocol/formats.js';
import * as gqi from '../../src/protocol/gqi.js';
import * as pci from '../../src/protocol/pci.js';
import * as steering from '../../src/protocol/steering.js';
import { Struct } from '../../src/protocol/struct.js';

const reference = JSON.parse(readFileSync(new URL('layouts.json', import.meta.url), 'utf8'));

const prefixed = (prefix, table) =>
  Object.entries(table).map(([name, value]) => [
    prefix + name[0].toUpperCase() + name.slice(1),
    value,
  ]);
const exported = { ...admin, ...description, ...dqo, ...gqi, ...pci, ...steering };
const structs = [
  ...Object.entries(exported),
  ...prefixed('cmd', admin.commands),
  ...prefixed('option', description.optionBodies),
].filter(([, value]) => value instanceof Struct && value.size > 0);

/** A field's value, and the bytes that hold it, worked out from the reference alone. */
function sample(size, { offset, width, endian, bitOffset = 0, bitWidth }) {
  const bytes = new Uint8Array(size);
  if (endian === 'bytes') {
    const value = Uint8Array.from({ length: width }, (_, index) => index + 1);
    bytes.set(value, offset);
    return { value, bytes };
  }
  // The top and bottom bits are set, and the bytes differ, so a wrong width or order shows.
  const bits = BigInt(bitWidth ?? Math.min(8 * width, 53));
  const value = (0x1234_5678_9abcn % (1n << bits)) | (1n << (bits - 1n)) | 1n;
  for (let index = 0; index < width; index++) {
    const byte = Number(((value << BigInt(bitOffset)) >> BigInt(8 * index)) & 0xffn);
    bytes[offset + (endian === 'big' ? width - 1 - index : index)] = byte;
  }
  return { value, bytes };
}

test.each(structs)('%s reads and writes each field where the reference has it', (name, struct) => {
  const { size, fields } = reference.structs[name];
  expect(struct.size).toBe(size);
  // Metadata is a hint that the driver does not send and the model may ignore.
  expect(Object.keys(struct.fields).sort()).toEqual(
    Object.keys(fields)
      .filter((field) => !/^meta\d|^status1$/.test(field))
      .sort(),
  );
  for (const [field, { kind }] of Object.entries(struct.fields)) {
    const { value, bytes } = sample(size, fields[field]);
    const typed = kind === 'number' ? Number(value) : value;
    expect(struct.encode({ [field]: typed }), field).toEqual(bytes);
    expect(struct.decode(bytes)[field], field).toEqual(typed);
  }
});

test("only DQO's metadata layout is left out", () => {
  const missing = Object.keys(reference.structs).filter(
    (name) => !structs.some(([own]) => own === name),
  );
  expect(missing).toEqual(['dqoTxMetadata']);
});

const camel = (name) => name.replace(/-(.)/, (_, letter) => letter.toUpperCase());
const ours = {
  ...exported,
  queueFormat: Object.fromEntries(
    Object.entries(queueFormat).map(([name, value]) => [camel(name), value]),
  ),
};

/** What the reference gives only in its prose. */
const unlisted = {
  stats: { linuxIntervalMs: 20_000 },
  gqi: { maxQplRing: 2048 },
  dqo: { qplTxBuffer: 2048 },
};

test.each(Object.keys(reference.constants).filter((name) => name in ours))(
  'the constants of %s agree',
  (name) => {
    expect({ ...unlisted[name], ...reference.constants[name] }).toMatchObject(ours[name]);
  },
);
