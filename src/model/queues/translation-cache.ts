import { hex, memoryOf, type Memory } from '../../util/bytes.js';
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

/** A range of descriptor addresses that is contiguous in host memory, and has passed every check. */
export interface Translation {
  /** The first address, as two int32 halves. All the addresses have the same high half. */
  readonly high: number;
  readonly low: number;
  readonly length: number;
  readonly memory: Memory;
  /** The offset of the first address in `memory`. */
  readonly offset: number;
}

const ENTRIES = 4096;
/** The most pages of a page list that one translation covers. Each must be checked to make it. */
const MAX_LISTED_PAGES = 64;
const NOTHING: Translation = {
  high: 0,
  low: 0,
  length: 0,
  memory: memoryOf(new Uint8Array(0)),
  offset: 0,
};

/** A cache of translations, as an IOMMU has. It is emptied whenever any memory is unmapped. */
export class TranslationCache {
  /** The translation that `find` returned last. The next buffer is usually in it too. */
  #last = NOTHING;
  readonly #space: AddressSpace;
  readonly #access: Access;
  readonly #addressing: AddressingMode;
  #entries: Translation[] = [];
  #version = -1;

  constructor(space: AddressSpace, access: Access, addressing: AddressingMode) {
    this.#space = space;
    this.#access = access;
    this.#addressing = addressing;
  }

  /** Takes the address as two int32 halves, because V8 would allocate for a whole address. */
  find(high: number, low: number): Translation {
    const isCurrent = this.#version === this.#space.version;
    return isCurrent && covers(this.#last, high, low) ? this.#last : this.#findOther(high, low);
  }

  #findOther(high: number, low: number): Translation {
    if (this.#version !== this.#space.version) {
      this.#version = this.#space.version;
      this.#entries = Array<Translation>(ENTRIES).fill((this.#last = NOTHING));
    }
    // The index mixes in the upper bits, as hugepage addresses differ only in those.
    const slot = ((low >>> 12) ^ (low >>> 21) ^ high) & (ENTRIES - 1);
    if (!covers(this.#entries[slot]!, high, low)) this.#entries[slot] = this.#translate(high, low);
    return (this.#last = this.#entries[slot]!);
  }

  #translate(high: number, low: number): Translation {
    const address = (high >>> 0) * 2 ** 32 + (low >>> 0);
    const inPage = address % PAGE_SIZE;
    const page = address - inPage;
    const busPage = this.#busAddressOf(page);
    if (busPage === undefined) {
      const place = { value: address, cause: whyOutside(address, this.#addressing) };
      const detail = `${hex(address)} is not in the queue's pages`;
      throw new ViolationError('outside-page-list', detail, place);
    }

    const mapping = this.#space.find(busPage + inPage, this.#access);
    const inMapping = busPage - mapping.address;
    let length = Math.min(mapping.size - inMapping, 2 ** 32 - (page % 2 ** 32));
    if (this.#addressing.kind !== 'bus') {
      const most = Math.min(length, MAX_LISTED_PAGES * PAGE_SIZE);
      length = PAGE_SIZE;
      while (length < most && this.#busAddressOf(page + length) === busPage + length)
        length += PAGE_SIZE;
    }
    const offset = (mapping.offset + inMapping) | 0;
    return { high, low: low & -PAGE_SIZE, length: length | 0, memory: mapping.memory, offset };
  }

  /** Returns the bus address of a page of descriptor addresses, unless the queue may not use it. */
  #busAddressOf(page: number): number | undefined {
    const addressing = this.#addressing;
    if (addressing.kind === 'offset') return addressing.list.pages[page / PAGE_SIZE];
    return addressing.kind === 'bus' || addressing.members.has(page) ? page : undefined;
  }
}

function covers(translation: Translation, high: number, low: number): boolean {
  const into = (low - translation.low) | 0;
  return translation.high === high && into >= 0 && into < translation.length;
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
