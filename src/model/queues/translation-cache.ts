import { hex, type Memory } from '../../util/bytes.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import type { Access, AddressSpace } from '../address-space.js';
import { byteOrderCause } from '../diagnosis/causes.js';
import { ViolationError } from '../violation.js';

export interface PageList {
  readonly pages: Float64Array;
}

/**
 * How descriptors address buffers: by bus address, by offset into a page list (GQI-QPL), or by a
 * bus address that must be in a registered page (DQO-QPL).
 */
export type AddressingMode =
  | { readonly kind: 'bus' }
  | { readonly kind: 'offset'; readonly list: PageList }
  | { readonly kind: 'registered'; readonly list: PageList; readonly members: ReadonlySet<number> };

/** The host memory behind one page of descriptor addresses, which has passed every check. */
export interface Translation {
  readonly high: number;
  readonly low: number;
  readonly memory: Memory;
  /** The offset of the page in `memory`. */
  readonly offset: number;
  /** The number of bytes that may be accessed from `offset` on. */
  readonly extent: number;
}

const ENTRIES = 4096;
const PAGE_START = -PAGE_SIZE;

/** A cache of translations, as an IOMMU has. It is emptied whenever any memory is unmapped. */
export class TranslationCache {
  readonly #space: AddressSpace;
  readonly #access: Access;
  readonly #addressing: AddressingMode;
  #entries: (Translation | undefined)[] = [];
  #version = -1;

  constructor(space: AddressSpace, access: Access, addressing: AddressingMode) {
    this.#space = space;
    this.#access = access;
    this.#addressing = addressing;
  }

  /** Takes the address as two int32 halves, because V8 would allocate for a whole address. */
  find(high: number, low: number): Translation {
    if (this.#version === this.#space.version) {
      const entry = this.#entries[slotOf(high, low)];
      if (entry !== undefined && entry.low === (low & PAGE_START) && entry.high === high)
        return entry;
    }
    return this.#translate(high, low);
  }

  #translate(high: number, low: number): Translation {
    const addressing = this.#addressing;
    const address = (high >>> 0) * 2 ** 32 + (low >>> 0);
    const page = Math.floor(address / PAGE_SIZE);
    let start: number | undefined = page * PAGE_SIZE;
    if (addressing.kind === 'offset') start = addressing.list.pages[page];
    if (addressing.kind === 'registered' && !addressing.members.has(page * PAGE_SIZE))
      start = undefined;
    if (start === undefined) {
      const place = { value: address, cause: whyOutside(address, addressing) };
      const detail = `${hex(address)} is not in the queue's pages`;
      throw new ViolationError('outside-page-list', detail, place);
    }

    const memory = this.#space.find(start + (address % PAGE_SIZE), this.#access);
    const offset = (start - memory.address) | 0;
    const extent = addressing.kind === 'bus' ? memory.size - offset : PAGE_SIZE;
    if (this.#version !== this.#space.version) {
      this.#version = this.#space.version;
      this.#entries = Array<Translation | undefined>(ENTRIES).fill(undefined);
    }
    const entry = { high, low: low & PAGE_START, memory, offset, extent };
    this.#entries[slotOf(high, low)] = entry;
    return entry;
  }
}

function whyOutside(address: number, addressing: AddressingMode): string | undefined {
  if (addressing.kind === 'bus') return undefined;
  const { pages } = addressing.list;
  const isRegistered = (each: number): boolean => pages.includes(each - (each % PAGE_SIZE));
  const isOffset = (each: number): boolean => each < pages.length * PAGE_SIZE;
  if (addressing.kind === 'registered') {
    const rule = 'DQO-QPL takes the bus address of a page that this queue has registered.';
    return byteOrderCause(address, 8, isRegistered, hex) ?? rule;
  }
  if (isRegistered(address))
    return 'GQI-QPL takes an offset into the page list, not a bus address.';
  const size = `The page list has ${pages.length * PAGE_SIZE} bytes.`;
  return byteOrderCause(address, 8, isOffset, hex) ?? size;
}

/** The cache index. It mixes in the upper bits, as hugepage addresses differ only in those. */
function slotOf(high: number, low: number): number {
  return ((low >>> 12) ^ (low >>> 21) ^ high) & (ENTRIES - 1);
}
