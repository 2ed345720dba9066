// x86 hides a missing barrier, so these look at the atomic operations themselves.
import { afterEach, expect, test, vi } from 'vitest';
import { Doorbell, gqiIrq } from '../../../src/hw/datapath/doorbells.js';

afterEach(() => {
  vi.unstubAllGlobals();
  vi.restoreAllMocks();
});

function recordAtomics() {
  const log = [];
  for (const name of ['store', 'load', 'exchange'])
    vi.spyOn(Atomics, name).mockImplementation((array, index) => log.push({ name, array, index }));
  return log;
}

test.each([
  ['arm64', ['store', 'load']],
  [undefined, ['store', 'load']],
  ['x64', ['store']],
])('where the architecture is %s, a fence is %j of one cell', async (arch, names) => {
  vi.resetModules();
  vi.stubGlobal('process', Object.create(process, { arch: { value: arch } }));
  const { fence } = await import('../../../src/util/bytes.js');
  const log = recordAtomics();
  fence();
  expect(log.map(({ name }) => name)).toEqual(names);
  expect(log.at(-1).array).toBe(log[0].array);
  expect(log.at(-1).index).toBe(log[0].index);
});

test('a GQI re-arm has a fence on each side', () => {
  const log = recordAtomics();
  const bus = { barSize: () => 4096, write: () => log.push({ name: 'doorbell' }) };
  gqiIrq(new Doorbell(bus, 0, 'big')).arm();
  const names = log.map(({ name }) => name).filter((name) => name !== 'load');
  expect(names).toEqual(['store', 'doorbell', 'store']);
});
