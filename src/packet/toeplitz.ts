/** The longest RSS input: two IPv6 addresses and two ports. */
const MAX_INPUT = 36;

/** The Toeplitz hash of RSS, with each input byte's share worked out once for the key. */
export class Toeplitz {
  readonly #shares = new Int32Array(MAX_INPUT * 256);

  constructor(key: Uint8Array) {
    const keyByte = (index: number): number => key[index] ?? 0;
    for (let position = 0; position < MAX_INPUT; position++) {
      let window = 0;
      for (let index = 0; index < 4; index++) window = (window << 8) | keyByte(position + index);
      const row = this.#shares.subarray(position * 256);
      for (let bit = 0; bit < 8; bit++) {
        const shift = 7 - bit;
        const share =
          shift === 0 ? window : (window << shift) | (keyByte(position + 4) >> (8 - shift));
        for (let lower = 0; lower < 1 << bit; lower++)
          row[(1 << bit) | lower] = row[lower]! ^ share;
      }
    }
  }

  /** Of two IPv4 addresses and two ports, in three words. Ports of 0 leave the hash of the addresses. */
  threeWords(first: number, second: number, third: number): number {
    const shares = this.#shares;
    return share(shares, first, 0) ^ share(shares, second, 4) ^ share(shares, third, 8);
  }

  /** Of one word that stands at `position` in the input. XOR these for the whole. */
  word(word: number, position: number): number {
    return share(this.#shares, word, position);
  }
}

/** Words are read little-endian, so that the first byte is the lowest. */
const share = (shares: Int32Array, word: number, position: number): number =>
  shares[(position << 8) | (word & 0xff)]! ^
  shares[((position + 1) << 8) | ((word >> 8) & 0xff)]! ^
  shares[((position + 2) << 8) | ((word >> 16) & 0xff)]! ^
  shares[((position + 3) << 8) | (word >>> 24)]!;
