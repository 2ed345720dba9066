/** The longest RSS input: two IPv6 addresses and two ports. */
const MAX_INPUT = 36;

/**
 * The Toeplitz hash of RSS. A table, built once for the key, holds the hash of every byte value at
 * every input position.
 */
export class Toeplitz {
  /** One row of 256 hashes for each byte of the input. */
  readonly table = new Int32Array(MAX_INPUT * 256);

  constructor(key: Uint8Array) {
    const keyByte = (index: number): number => key[index] ?? 0;
    for (let position = 0; position < MAX_INPUT; position++) {
      let window = 0;
      for (let index = 0; index < 4; index++) window = (window << 8) | keyByte(position + index);
      const row = this.table.subarray(position * 256);
      for (let bit = 0; bit < 8; bit++) {
        const shift = 7 - bit;
        const bitHash =
          shift === 0 ? window : (window << shift) | (keyByte(position + 4) >> (8 - shift));
        for (let lower = 0; lower < 1 << bit; lower++)
          row[(1 << bit) | lower] = row[lower]! ^ bitHash;
      }
    }
  }

  /** Hashes two IPv4 addresses and a word of two ports. Ports of 0 add nothing to the hash. */
  hashThreeWords(first: number, second: number, third: number): number {
    const { table } = this;
    return lookUp(table, first, 0) ^ lookUp(table, second, 4) ^ lookUp(table, third, 8);
  }

  /** Hashes the word at byte `position` of the input. XOR the results for the full hash. */
  hashWord(word: number, position: number): number {
    return lookUp(this.table, word, position);
  }
}

/** Hashes one word by table. The word was read little-endian, so its first byte is the lowest. */
const lookUp = (table: Int32Array, word: number, position: number): number =>
  table[(position << 8) | (word & 0xff)]! ^
  table[((position + 1) << 8) | ((word >> 8) & 0xff)]! ^
  table[((position + 2) << 8) | ((word >> 16) & 0xff)]! ^
  table[((position + 3) << 8) | (word >>> 24)]!;
