// The model receives a burst with a WebAssembly kernel, or without one where that cannot run, and
// a single frame on a general path. All of these must leave the same bytes in DMA memory.
import { afterEach, beforeAll, expect, test, vi } from 'vitest';
import { range } from '../../support/frames.js';
import { runRxTrial } from '../../support/rx-trial.js';

const SEEDS = range(Number(process.env.GVNIC_RX_SEEDS ?? 50));

/** A thread looks for WebAssembly once, so each way to receive loads the modules anew. */
async function loadAfresh() {
  vi.resetModules();
  const { openNic } = await import('gvnic');
  const { createModel } = await import('gvnic/model');
  const { VirtualClock } = await import('gvnic/testing');
  return { openNic, createModel, VirtualClock };
}

/** The worker model's device and shared memory, but on this thread, so that a run repeats exactly. */
async function loadWithSharedMemory() {
  const modules = await loadAfresh();
  const { ModelHost } = await import('../../../src/model/bus.js');
  const { ModelCore } = await import('../../../src/model/core.js');
  const { controlsOf } = await import('../../../src/model/model.js');
  const { resolveSpec } = await import('../../../src/model/options.js');
  const { loadKernel } = await import('../../../src/model/simd/kernel.js');
  const { SharedHostMemory } = await import('../../../src/model/worker/shared-memory.js');
  const createModel = ({ wire, clock, ...device }) => {
    const memory = new SharedHostMemory();
    const core = new ModelCore(resolveSpec(device, []), wire, clock, loadKernel(memory.wasm));
    const host = new ModelHost(core.context.spec, {
      device: core.device,
      openMemory: () => memory,
      map: (address, bytes) => core.map(address, bytes),
      unmap: (address, size) => core.free(address, size),
    });
    core.onInterrupt = (vector) => queueMicrotask(() => host.interrupt(vector));
    return { ...controlsOf(core), connect: () => host.connect() };
  };
  return { ...modules, createModel };
}

/** The model falls back without a word, so a test must see that the kernel did the work. */
function countKernelFrames() {
  const counted = { frames: 0 };
  function Instance(module, imports) {
    const { exports } = new real.Instance(module, imports);
    const copyAndVerify = (start, end) => {
      counted.frames += end - start;
      exports.copyAndVerify(start, end);
    };
    return { exports: { ...exports, copyAndVerify } };
  }
  const real = WebAssembly;
  vi.stubGlobal('WebAssembly', { Memory: real.Memory, Module: real.Module, Instance });
  return counted;
}

async function runAll(modules) {
  const results = [];
  for (const seed of SEEDS) results.push(await runRxTrial(seed, modules));
  return results;
}

const total = (results, count) => results.reduce((sum, each) => sum + (count(each) ?? 0), 0);

let withoutKernel;
beforeAll(async () => {
  vi.stubGlobal('WebAssembly', undefined);
  withoutKernel = await runAll(await loadAfresh());
  vi.unstubAllGlobals();
}, 0);
afterEach(() => vi.unstubAllGlobals());

test('the random frames are good, bad and dropped, and sometimes fill a ring', () => {
  for (const verdict of ['good', 'bad', 'unknown'])
    expect(total(withoutKernel, ({ checksums }) => checksums[verdict])).toBeGreaterThan(100);
  for (const reason of ['tooShort', 'tooLong'])
    expect(total(withoutKernel, ({ dropped }) => dropped[reason])).toBeGreaterThan(20);
  expect(withoutKernel.some(({ steps }) => steps[0].taken < 100)).toBe(true);
  expect(withoutKernel.flatMap(({ violations }) => violations)).toEqual([]);
});

test.each([
  ['in a memory of its own', loadAfresh],
  ['in the shared DMA memory', loadWithSharedMemory],
])('the kernel %s leaves the bytes that TypeScript leaves', async (_, load) => {
  const counted = countKernelFrames();
  expect(await runAll(await load())).toEqual(withoutKernel);
  expect(counted.frames).toBeGreaterThan(total(withoutKernel, ({ received }) => received) / 2);
});

test('frames that are offered one by one leave the bytes that a burst leaves', async () => {
  expect(await runAll({ ...(await loadAfresh()), isSingly: true })).toEqual(withoutKernel);
});
