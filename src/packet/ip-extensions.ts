// IPv6 extension headers (RFC 8200), and the IP options that change what a checksum covers.

export const extensionType = {
  hopByHop: 0,
  routing: 43,
  fragment: 44,
  authentication: 51,
  destinationOptions: 60,
} as const;
export const ipv4Option = { end: 0, noOperation: 1, looseRoute: 131, strictRoute: 137 } as const;
export const ipv6Option = { pad: 0, homeAddress: 201 } as const;

const { hopByHop, routing, fragment, authentication, destinationOptions } = extensionType;
/** The least length of any extension header, and the fixed length of a fragment header. */
const MIN_EXTENSION = 8;

/** A cursor over a packet's extension headers. It is reused, so that a walk allocates nothing. */
export class ExtensionWalk {
  /** The type of the header at the cursor: an extension, or the transport protocol. */
  protocol = 0;
  offset = 0;
  /** The type of the header that the last `step` skipped. That header ends at `offset`. */
  skippedType = 0;
  skippedOffset = 0;
  /** The number of bytes in earlier fragments. Unless it is 0, data follows and no headers do. */
  fragmentOffset = 0;
  /** The offset at which the IP packet ends. */
  end = 0;
  readonly #skipsFragment: boolean;
  readonly #skipsAuthentication: boolean;

  /** Every walk skips hop-by-hop, routing and destination options headers. Others are opt-in. */
  constructor({ skipsFragment = false, skipsAuthentication = false } = {}) {
    this.#skipsFragment = skipsFragment;
    this.#skipsAuthentication = skipsAuthentication;
  }

  /** Puts the cursor on the header of type `protocol` that follows the IP header. */
  start(protocol: number, offset: number, end: number, fragmentOffset = 0): this {
    this.protocol = protocol;
    this.offset = offset;
    this.end = end;
    this.fragmentOffset = fragmentOffset;
    return this;
  }

  /** Whether the cursor is on a type of header that this walk skips. */
  get isAtExtension(): boolean {
    const { protocol } = this;
    if (protocol === fragment) return this.#skipsFragment;
    if (protocol === authentication) return this.#skipsAuthentication;
    return protocol === hopByHop || protocol === routing || protocol === destinationOptions;
  }

  /** Skips one extension header. Returns false if there is none, or if the packet ends too soon. */
  step(bytes: Uint8Array): boolean {
    const { protocol, offset } = this;
    if (!this.isAtExtension || this.fragmentOffset !== 0 || offset + MIN_EXTENSION > this.end)
      return false;
    this.skippedType = protocol;
    this.skippedOffset = offset;
    this.protocol = bytes[offset]!;
    if (protocol === fragment) {
      this.fragmentOffset = ((bytes[offset + 2]! << 8) | bytes[offset + 3]!) & ~7;
      this.offset += MIN_EXTENSION;
    } else {
      // The length field leaves out the first 8 bytes. AH counts in units of 4, the others of 8.
      this.offset += MIN_EXTENSION + bytes[offset + 1]! * (protocol === authentication ? 4 : 8);
    }
    return true;
  }
}

const walkToFragment = new ExtensionWalk();

/** Finds a whole fragment header among the extensions at `offset`, whose first has type `first`. */
export function fragmentHeaderOf(
  bytes: Uint8Array,
  first: number,
  offset: number,
  end: number,
): number | undefined {
  const walk = walkToFragment.start(first, offset, end);
  while (walk.step(bytes));
  return walk.protocol === fragment && walk.offset + MIN_EXTENSION <= end ? walk.offset : undefined;
}
