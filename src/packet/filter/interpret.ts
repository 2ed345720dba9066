// Interprets a validated BPF program. This is the fallback when generate.ts cannot make a function.
import { MEMORY_WORDS, op, USES_X, type FilterProgram, type Matcher } from './instructions.js';

export function interpretingMatcher(checked: FilterProgram): Matcher {
  // The program is copied because it is frozen, and V8 is slow to index a frozen array.
  const program = [...checked];
  // A validated program writes each word before reading it, so the memory is never cleared.
  const memory = new Int32Array(MEMORY_WORDS);

  return (bytes, offset, length, wireLength) => {
    let a = 0;
    let x = 0;
    for (let next = 0; ;) {
      const { code, jt, jf, k } = program[next++]!;
      const operand = code & USES_X ? x : k | 0;
      switch (code) {
        case op.loadK:
          a = k | 0;
          break;
        case op.loadWord:
        case op.loadHalf:
        case op.loadByte:
        case op.loadWordAt:
        case op.loadHalfAt:
        case op.loadByteAt: {
          const start = code >= op.loadWordAt ? (x >>> 0) + k : k;
          const end = start + loadSize(code);
          if (end > length) return false;
          a = 0;
          for (let at = start; at < end; at++) a = (a << 8) | bytes[offset + at]!;
          break;
        }
        case op.loadMemory:
          a = memory[k]!;
          break;
        case op.loadLength:
          a = wireLength | 0;
          break;
        case op.loadXK:
          x = k | 0;
          break;
        case op.loadXMemory:
          x = memory[k]!;
          break;
        case op.loadXLength:
          x = wireLength | 0;
          break;
        case op.loadXHeaderLength:
          if (k >= length) return false;
          x = (bytes[offset + k]! & 0xf) << 2;
          break;
        case op.store:
          memory[k] = a;
          break;
        case op.storeX:
          memory[k] = x;
          break;
        case op.addK:
        case op.addX:
          a = (a + operand) | 0;
          break;
        case op.subtractK:
        case op.subtractX:
          a = (a - operand) | 0;
          break;
        case op.multiplyK:
        case op.multiplyX:
          a = Math.imul(a, operand);
          break;
        case op.divideK:
        case op.divideX:
          if (operand === 0) return false;
          a = ((a >>> 0) / (operand >>> 0)) | 0;
          break;
        case op.moduloK:
        case op.moduloX:
          if (operand === 0) return false;
          a = ((a >>> 0) % (operand >>> 0)) | 0;
          break;
        case op.orK:
        case op.orX:
          a |= operand;
          break;
        case op.andK:
        case op.andX:
          a &= operand;
          break;
        case op.xorK:
        case op.xorX:
          a ^= operand;
          break;
        case op.shiftLeftK:
        case op.shiftLeftX:
          a = operand >>> 0 < 32 ? a << operand : 0;
          break;
        case op.shiftRightK:
        case op.shiftRightX:
          a = operand >>> 0 < 32 ? (a >>> operand) | 0 : 0;
          break;
        case op.negate:
          a = -a | 0;
          break;
        case op.jump:
          next += k;
          break;
        case op.ifEqualK:
        case op.ifEqualX:
          next += a === operand ? jt : jf;
          break;
        case op.ifGreaterK:
        case op.ifGreaterX:
          next += a >>> 0 > operand >>> 0 ? jt : jf;
          break;
        case op.ifAtLeastK:
        case op.ifAtLeastX:
          next += a >>> 0 >= operand >>> 0 ? jt : jf;
          break;
        case op.ifAnyBitK:
        case op.ifAnyBitX:
          next += (a & operand) !== 0 ? jt : jf;
          break;
        case op.copyAToX:
          x = a;
          break;
        case op.copyXToA:
          a = x;
          break;
        case op.returnA:
          return a !== 0;
        default:
          return k !== 0;
      }
    }
  };
}

/** Gives a load's size in bytes. Two bits of the opcode select a word, a half word or a byte. */
function loadSize(code: number): number {
  return 4 >> ((code >> 3) & 3);
}
