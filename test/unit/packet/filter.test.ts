import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { runInNewContext } from 'node:vm';
import { build } from 'esbuild';
import fc from 'fast-check';
import { compileFilter, filterPackets } from 'gvnic/packet';
import { from } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { interpreted, lowBit, noLibpcap, step } from '../../support/filters.js';
import { fromHex, ipFrame, range } from '../../support/frames.js';
import { record } from '../../support/rig.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));
const refusal = (message, code = 'invalid-option') =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });
const [ACCEPT, REJECT, RETURN_A] = [step(0x06, 1), step(0x06, 0), step(0x16)];
const [a, x] = [(value) => step(0x00, value), (value) => step(0x01, value)];
const frames = [ipFrame({ destinationPort: 53 }), ipFrame(), ipFrame({ protocol: 'tcp' })];
/** What `tcpdump -ddd 'ip proto 17'` prints. */
const UDP = '6\n40 0 0 12\n21 0 3 2048\n48 0 0 23\n21 0 1 17\n6 0 0 262144\n6 0 0 0\n';

describe.each([
  ['generated', compileFilter],
  ['interpreted', interpreted],
])('%s code', (_kind, compile) => {
  const bytes = fromHex('f1020304 85');

  test.each([
    ['a word', [step(0x20, 0)], 0xf1020304],
    ['the last half', [step(0x28, 3)], 0x0485],
    ['the last byte, by X', [x(3), step(0x50, 1)], 0x85],
    ['a header length', [step(0xb1, 4), step(0x87)], 20],
    ['the length', [step(0x80)], 5],
    [
      'memory',
      [a(7), step(0x02, 15), x(9), step(0x03, 0), step(0x61, 15), step(0x60, 0), step(0x0c)],
      16,
    ],
    ['a sum that wraps', [a(0xffffffff), step(0x04, 3)], 2],
    ['a difference that wraps', [a(1), step(0x14, 2)], 0xffffffff],
    ['a product beyond 53 bits', [a(0xfffffffd), step(0x24, 0x7fffffff)], 0x80000003],
    ['an unsigned quotient', [a(0xfffffffe), step(0x34, 2)], 0x7fffffff],
    ['an unsigned remainder', [a(0xffffffff), x(0x80000000), step(0x9c)], 0x7fffffff],
    ['a logical shift', [a(0x80000000), step(0x74, 31)], 1],
    ['a shift by 0', [a(0x80000000), step(0x74, 0)], 0x80000000],
    ['a shift left by 32', [a(1), x(32), step(0x6c)], 0],
    ['a shift right by 2 ** 31', [a(1), x(0x80000000), step(0x7c)], 0],
    ['a negation', [a(1), step(0x84)], 0xffffffff],
    ['an unsigned comparison', [a(0x80000000), step(0x25, 1, 1, 0), a(0)], 0x80000000],
  ])('computes %s', (_name, steps, value) => {
    const isEqual = (k) => compile([...steps, step(0x15, k, 0, 1), ACCEPT, REJECT]).matches(bytes);
    expect([isEqual(value), isEqual((value ^ 1) >>> 0)]).toEqual([true, false]);
  });

  test.each([
    ['a word over its end', [step(0x20, 2)]],
    ['a byte after its end', [step(0x30, 5)]],
    ['a header length after its end', [step(0xb1, 5)]],
    ['an offset that would wrap', [x(0xffffffff), step(0x50, 2)]],
    ['a division by zero', [a(1), step(0x3c)]],
    ['a remainder by zero', [a(1), step(0x9c)]],
  ])('rejects a frame for %s', (_name, steps) => {
    const inside = Uint8Array.of(1, 1, ...bytes, 1, 1, 1, 1);
    expect(compile([...steps, ACCEPT]).matchesAt(inside, 2, bytes.length)).toBe(false);
  });

  test('takes the length of a record that was cut short from the wire', () => {
    const { matches } = compile([step(0x80), step(0x25, 100, 0, 1), ACCEPT, REJECT]);
    expect([{ data: bytes }, { data: bytes, originalLength: 101 }].map(matches)).toEqual([
      false,
      true,
    ]);
  });
});

test('generated and interpreted code agree on random programs', () => {
  const edges = [0, 1, 2, 31, 32, 33, 0x7fffffff, 0x80000000, 0xfffffffe, 0xffffffff];
  const word = fc.oneof(
    fc.nat(20),
    fc.constantFrom(...edges),
    fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  );
  const of = (codes, k) =>
    fc.record({ code: fc.constantFrom(...codes), jt: fc.nat(4), jf: fc.nat(4), k });
  const arithmetic = [0x04, 0x14, 0x24, 0x44, 0x54, 0xa4];
  const instruction = fc.oneof(
    of([0x00, 0x01], word),
    of([0x20, 0x28, 0x30, 0xb1], fc.nat(20)),
    of([0x40, 0x48, 0x50, 0x80, 0x81, 0x07, 0x87, 0x84], fc.oneof(fc.nat(4), word)),
    of([0x02, 0x03, 0x60, 0x61], fc.nat(1)),
    of(arithmetic, word),
    of(
      [...arithmetic, 0x34, 0x94, 0x64, 0x74].map((code) => code | 8),
      word,
    ),
    fc.oneof(of([0x34, 0x94], word.filter(Boolean)), of([0x64, 0x74], fc.nat(31))),
    of([0x15, 0x1d, 0x25, 0x2d, 0x35, 0x3d, 0x45, 0x4d], word),
    fc.oneof(of([0x05], fc.nat(4)), of([0x05, 0x06, 0x16], fc.nat(1))),
  );
  const frame = fc.uint8Array({ minLength: 12, maxLength: 32 });
  const verdicts = [0, 0];
  fc.assert(
    fc.property(
      word,
      word,
      fc.array(instruction, { maxLength: 16, size: 'max' }),
      frame,
      (first, second, body, bytes) => {
        const start = [a(first), x(second), step(0x02, 0), step(0x03, 1)];
        // The frame's first byte picks the bit of A that is returned, so all 32 are compared.
        const padding = range(4).map(() => step(0x04, 1));
        const end = [
          step(0x02, 2),
          step(0x30, 0),
          step(0x07),
          step(0x60, 2),
          step(0x7c),
          step(0x54, 1),
          RETURN_A,
        ];
        const program = [...start, ...body, ...padding, ...end];
        const [fast, slow] = [compileFilter(program), interpreted(program)];
        return range(32).every((bit) => {
          const data = bytes.with(0, bit);
          const verdict = fast.matches(data);
          verdicts[Number(verdict)]++;
          return slow.matchesAt(Uint8Array.of(9, ...data, 9, 9, 9), 1, data.length) === verdict;
        });
      },
    ),
    { seed: 1, numRuns: 3000 },
  );
  expect(Math.min(...verdicts)).toBeGreaterThan(10_000);
});

describe('a program', () => {
  test('may be text, instructions, or a filter from another thread', () => {
    const { program } = compileFilter(UDP);
    const cloned = structuredClone(program);
    for (const source of [UDP, UDP.trim().replaceAll('\n', ','), cloned, { program: cloned }]) {
      expect(frames.map(compileFilter(source).matches)).toEqual([true, true, false]);
      expect(record(from(frames).pipe(filterPackets(source))).values).toEqual(frames.slice(0, 2));
    }
  });

  test('cannot be changed once it is checked', () => {
    const given = lowBit(0, 1);
    const { program } = compileFilter(given);
    given[0].k = 9;
    expect(program).toEqual(lowBit(0, 1));
    expect(() => (program[0].k = 9)).toThrow(TypeError);
  });

  test.each([490, 2047])('may have %i branches that overlap', (count) => {
    const branches = range(count).flatMap(() => [step(0x45, 1, 2, 0), step(0x04, 2)]);
    const program = [
      step(0x30, 0),
      ...branches.slice(0, -2),
      step(0x04, 0),
      step(0x14, 2 * (count - 1)),
      RETURN_A,
    ];
    expect([0, 2].map((byte) => compileFilter(program).matches(Uint8Array.of(byte)))).toEqual([
      false,
      true,
    ]);
  });

  test.each([
    [[], /is empty/],
    [range(4097).map(() => ACCEPT), /4097 instructions, and the limit is 4096/],
    [[a(1)], /runs past its end/],
    [[step(0x15, 0, 0, 1), ACCEPT], /runs past its end.* instruction 0/],
    [[step(0x05, 1), ACCEPT], /runs past its end/],
    [[step(0x05, 0xffffffff), ACCEPT], /jumps backwards/],
    [[step(0x0e), ACCEPT], /unknown code 14/],
    [[step(0x34, 0), ACCEPT], /divides by zero/],
    [[step(0x94, 0), ACCEPT], /divides by zero/],
    [[step(0x64, 32), ACCEPT], /more than 31 bits/],
    [[step(0x02, 16), ACCEPT], /word 16 of a memory of 16/],
    [
      [step(0x15, 0, 1, 0), step(0x02, 3), step(0x60, 3), RETURN_A],
      /reads word 3 .* before writing/,
    ],
    [[step(0x30, 0xfffff030), ACCEPT], /only a kernel knows.* -r FILE/],
    [[step(0x06, '1; throw 1')], /has no k from 0 to 4294967295 in instruction 0/],
    [[step(0x06, -1)], /has no k/],
    [[step(0x06, 0.5)], /has no k/],
    [[step(0x06, 0, 256)], /has no jt/],
    [[ACCEPT, null], /has no code .* instruction 1/],
    ['2\n6 0 0 1\n', /count of 2, which needs 8 numbers after it, not 4/],
    ['1\n6 0 0 4294967296\n', /has no k/],
    ['udp\0 port 53', /NUL/],
    [undefined, /must be an expression such as/],
    [{ port: 53 }, /must be an expression such as/],
  ])('is refused: %#', (source, message) => {
    expect(() => compileFilter(source)).toThrow(refusal(message));
  });

  test('runs on nothing but a frame', () => {
    const { matches, matchesAt } = compileFilter([ACCEPT]);
    const bytes = new Uint8Array(4);
    expect(() => matches('frame')).toThrow(refusal(/Uint8Array/, 'invalid-frame'));
    for (const args of [
      [bytes, 1, 4],
      [bytes, -1, 1],
      [bytes, 0],
      [undefined, 0, 0],
    ])
      expect(() => matchesAt(...args)).toThrow(refusal(/lies within it/, 'invalid-frame'));
  });
});

describe.skipIf(noLibpcap)('an expression (needs libpcap)', () => {
  test.each([
    ['udp port 53', [0]],
    ['tcp or port 53', [0, 2]],
    ['', [0, 1, 2]],
  ])('%j', (expression, indexes) => {
    const packets = frames.map((data) => ({ data }));
    for (const wanted of [expression, compileFilter(expression)]) {
      const { values } = record(from(packets).pipe(filterPackets(wanted)));
      expect(values.map((packet) => packets.indexOf(packet))).toEqual(indexes);
    }
  });

  test.each([
    ['udp port', /libpcap refused the filter: .*syntax error/],
    ['port 70000', /70000/],
    ['ip protochain 6', /protochain/],
    ['inbound', /inbound/],
  ])('%j is refused, and the next one is not', (expression, message) => {
    expect(() => filterPackets(expression)).toThrow(refusal(message));
    expect(compileFilter('udp').matches(frames[0])).toBe(true);
  });
});

describe('elsewhere', () => {
  const node = async (program, ...flags) => {
    const args = [...flags, '--input-type=module', '-e', program];
    return (await promisify(execFile)(process.execPath, args, { cwd: root })).stdout.trim();
  };
  const useProgram = `
    import { compileFilter } from 'gvnic/packet';
    const { matches } = compileFilter(${JSON.stringify(lowBit(0, 1))});
    console.log(matches(Uint8Array.of(1)), matches(Uint8Array.of(2)));`;
  const useExpression = `
    try { compileFilter('udp') } catch ({ code, message }) { console.log(code, message) }`;

  test('a program loads no native code, and runs where code may not be generated', async () => {
    const native = `console.log(process.report.getReport().sharedObjects.filter((path) => /koffi|pcap/.test(path)))`;
    expect(await node(useProgram + native, '--disallow-code-generation-from-strings')).toBe(
      'true false\n[]',
    );
  });

  test.each([
    ['libpcap', '() => ({ load() { throw new Error("absent") } })', /needs libpcap.* libpcap0\.8/],
    ['koffi', '() => { throw new Error("absent") }', /needs koffi.* optional dependencies/],
  ])('without %s, an expression says what to install', async (_name, require, message) => {
    const hide = `process.getBuiltinModule = () => ({ createRequire: () => ${require} });`;
    const [program, expression] = (await node(hide + useProgram + useExpression)).split('\n');
    expect([program, expression.split(' ')[0]]).toEqual(['true false', 'unsupported']);
    expect(expression).toMatch(message);
  });

  test('gvnic/packet bundles for a browser, and runs with nothing of Node', async () => {
    const { outputFiles } = await build({
      stdin: { contents: useProgram + useExpression, resolveDir: root },
      bundle: true,
      platform: 'browser',
      write: false,
      logLevel: 'silent',
    });
    const lines = [];
    const console = { log: (...values) => lines.push(values.join(' ')) };
    runInNewContext(
      outputFiles[0].text,
      { console, TextEncoder },
      { contextCodeGeneration: { strings: false } },
    );
    expect(lines).toEqual(['true false', expect.stringMatching(/^unsupported .* needs libpcap/)]);
  });
});
