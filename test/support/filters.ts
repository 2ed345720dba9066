import { compileFilter } from 'gvnic/packet';

export const noLibpcap: boolean = (() => {
  try {
    compileFilter('udp');
    return false;
  } catch (error) {
    if (error.code !== 'unsupported') throw error;
    return true;
  }
})();

export const step = (code, k = 0, jt = 0, jf = 0) => ({ code, jt, jf, k });

/** `ether[at] & 1 == bit`, as a program, which needs no libpcap. */
export const lowBit = (at, bit) => [
  step(0x30, at),
  step(0x54, 1),
  step(0x15, bit, 0, 1),
  step(0x06, 1),
  step(0x06, 0),
];

/** Compiles as on a page whose policy forbids making code from strings. */
export function interpreted(source) {
  const original = globalThis.Function;
  let refusals = 0;
  globalThis.Function = function () {
    refusals++;
    throw new EvalError('Code generation from strings disallowed for this context');
  };
  try {
    const filter = compileFilter(source);
    if (refusals !== 1) throw new Error('The filter did not try to generate code.');
    return filter;
  } finally {
    globalThis.Function = original;
  }
}
