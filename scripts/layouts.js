// npm run docs:layouts: writes docs/layouts.md from the tables in src/protocol. A test fails if it is stale.
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const load = (name) => import(new URL(`../dist/protocol/${name}.js`, import.meta.url).href);
const hex = (value) => `0x${value.toString(16)}`;
const table = (heading, rows) =>
  [heading, heading.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');

function structSection(title, { size, endian, fields }) {
  const rows = Object.entries(fields).map(([name, { offset, width, bitOffset, bitWidth }]) => {
    const last = bitWidth > 1 ? ` to ${bitOffset + bitWidth - 1}` : '';
    return [`\`${name}\``, offset, width, bitOffset === undefined ? '' : `${bitOffset}${last}`];
  });
  const columns = rows.some((row) => row[3] !== '') ? 4 : 3;
  const heading = ['Field', 'Offset', 'Bytes', 'Bits'].slice(0, columns);
  const body =
    rows.length === 0
      ? 'It has no fields.'
      : table(
          heading,
          rows.map((row) => row.slice(0, columns)),
        );
  return `### ${title}\n\nIt has ${size} bytes, ${endian}-endian.\n\n${body}`;
}

function valuesSection(name, values) {
  const rows = Object.entries(values).map(([key, value]) => [`\`${key}\``, hex(value)]);
  return `### Values of ${name}\n\n${table(['Name', 'Value'], rows)}`;
}

/** Every struct that a module exports, and the tables of constants that are named. */
function sectionsOf(module, constants) {
  const structs = Object.entries(module).filter(([, value]) => value?.fields && value.endian);
  return [
    // A module's own order of exports depends on what loaded it.
    ...structs
      .toSorted(([a], [b]) => (a < b ? -1 : 1))
      .map(([name, struct]) => structSection(name, struct)),
    ...constants.map((name) => valuesSection(name, module[name])),
  ];
}

export async function layoutsPage() {
  const names = ['pci', 'admin', 'description', 'steering', 'gqi', 'dqo', 'formats'];
  const [pci, admin, description, steering, gqi, dqo, formats] = await Promise.all(names.map(load));
  const parts = [
    '# Layouts',
    'These are the registers, commands and descriptors as the driver and the model use them, for ' +
      '[the author of another driver](debugging-a-driver.md). They come from the open drivers, and not ' +
      'from a datasheet. `npm run docs:layouts` generates this page from ' +
      '[`src/protocol`](../src/protocol), where the comments are.',
    'Offsets are in bytes. Bits count from the least significant bit of the field, once it has ' +
      'been read in its byte order. Bytes that belong to no field should be zero.',
    '## Registers',
    ...sectionsOf(pci, ['pci', 'deviceStatusMask', 'driverStatusMask']),
    '## Admin commands',
    structSection('Every command', admin.adminCommand),
    ...Object.entries(admin.commands).map(([name, struct]) =>
      structSection(`${name}, opcode ${hex(admin.opcode[name])}`, struct),
    ),
    valuesSection('status', admin.status),
    valuesSection('queueFormat', formats.queueFormat),
    '## What commands point to',
    ...sectionsOf({ ...admin, adminCommand: undefined }, [
      'capabilityMask',
      'extendedOpcode',
      'driverParameter',
      'l3Type',
      'l4Type',
      'statName',
    ]),
    '## The description',
    ...sectionsOf(description, ['featureMask']),
    ...Object.entries(description.optionBodies).map(([name, struct]) =>
      structSection(`The option ${name}, id ${description.optionId[name]}`, struct),
    ),
    '## RSS and flow rules',
    ...sectionsOf(steering, ['rssHashMask', 'flowOperation', 'flowQuery', 'flowType']),
    '## GQI',
    ...sectionsOf(gqi, ['gqiTxType']),
    '## DQO',
    ...sectionsOf(dqo, ['dqoTxType', 'dqoCompletionType']),
  ];
  return `${parts.join('\n\n')}\n`;
}

if (process.argv[1] === fileURLToPath(import.meta.url))
  writeFileSync(new URL('../docs/layouts.md', import.meta.url), await layoutsPage());
