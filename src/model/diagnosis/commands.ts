// Finds the field of an admin command that is at fault, and bytes that are no field at all.
import { hex } from '../../util/bytes.js';
import { commands, type CommandName } from '../../protocol/admin.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import type { Field } from '../../protocol/struct.js';
import type { AddressSpace } from '../address-space.js';
import type { DeviceContext } from '../device-context.js';
import type { FindingPlace, ViolationError } from '../violation.js';
import { addressCause, byteOrderCause } from './causes.js';

/** The opcode and the status come before a command's own fields. */
const HEADER_BYTES = 8;

export function placeInCommand(
  name: CommandName,
  values: Readonly<Record<string, number>>,
  { place, accepts }: ViolationError,
): FindingPlace {
  const layout: Readonly<Record<string, Field>> = commands[name].fields;
  // A failed DMA knows only its address, so look for the field that holds that address.
  const isAddress = (each: string): boolean =>
    /address$/i.test(each) && values[each] === place.value;
  const field = place.field ?? Object.keys(values).find(isAddress);
  if (field === undefined) return place;
  const value = values[field]!;
  const swapped = accepts && byteOrderCause(value, layout[field]!.width, accepts);
  return { field, value, cause: swapped ?? place.cause };
}

/** Fuchsia's driver says that the real device rejects a command whose unused bytes are not zero. */
export function checkUnusedBytes(
  context: DeviceContext,
  name: CommandName,
  bytes: Uint8Array,
  slot: number,
): void {
  const unused = bytes.slice().fill(0, 0, HEADER_BYTES);
  for (const { offset, width } of Object.values<Field>(commands[name].fields))
    unused.fill(0, offset, offset + width);
  const at = unused.findIndex((byte) => byte !== 0);
  if (at < 0) return;
  context.warn('junk-in-command', `${name} has a byte that is not zero outside its fields`, {
    queue: 'admin queue',
    slot,
    field: `byte ${at}`,
    value: unused[at],
    cause: 'Clear all 64 bytes of a slot before each command, as the real device may refuse junk.',
  });
}

/** Explains an admin queue that is not in mapped memory, by the registers that gave its address. */
export function unreachableQueue(
  space: AddressSpace,
  address: number,
  register: 'pfn' | 'base',
): FindingPlace {
  const isMapped = (each: number): boolean => space.overlaps(each, 1);
  if (register === 'base')
    return { field: 'adminBaseHigh:Low', value: address, cause: addressCause(address, isMapped) };
  const value = address / PAGE_SIZE;
  const cause =
    byteOrderCause(value, 4, (each) => isMapped(each * PAGE_SIZE), hex) ??
    (isMapped(value)
      ? 'The register takes a page number: the address divided by 4096.'
      : addressCause(address, isMapped));
  return { field: 'adminPfn', value, cause };
}
