import { formats, openNic } from 'gvnic';
import { createModel } from 'gvnic/model';
import { VirtualClock } from 'gvnic/testing';
import { expect, onTestFinished } from 'vitest';
import { numbered, numberOf } from './frames.js';

export const gqiFormats = formats.filter((format) => format.startsWith('gqi'));
export const dqoFormats = formats.filter((format) => format.startsWith('dqo'));

/** A model on virtual time. The test fails if it ends with a violation, or with memory mapped. */
export function bench(options = {}, clock = new VirtualClock()) {
  const model = createModel({ ...options, clock });
  const opened = [];
  const state = { keepsMemory: false };
  onTestFinished(async () => {
    for (const nic of opened) await clock.until(nic.close());
    expect(model.violations).toEqual([]);
    if (!state.keepsMemory) expect(model.stats().dmaBytes).toBe(0);
  });
  const open = async (nicOptions = {}, device = model) => {
    const nic = await clock.until(openNic(device, { ...nicOptions, clock }));
    opened.push(nic);
    await clock.advance();
    return nic;
  };
  return { clock, model, open, state };
}

/** A running NIC on such a model. */
export async function rig(modelOptions = {}, nicOptions = {}, clock = new VirtualClock()) {
  const parts = bench(modelOptions, clock);
  return { ...parts, nic: await parts.open(nicOptions) };
}

/** Has numbered frames arrive, 32 at a time. */
export async function pour({ model, clock }, count, { from = 0, length = 64, gapMs = 0 } = {}) {
  for (let n = 0; n < count; n++) {
    model.inject(numbered(from + n, length));
    if (n % 32 === 31) await clock.advance(gapMs);
  }
  await clock.advance();
}

/** Everything that an observable emits, and how it ended. */
export function record(source) {
  const log = { values: [], error: undefined, completed: false };
  source.subscribe({
    next: (value) => log.values.push(value),
    error: (error) => (log.error = error),
    complete: () => (log.completed = true),
  });
  return log;
}

export const numbersIn = (log) => log.values.map((value) => numberOf(value.data ?? value));
export const eventsOf = (nic, type) =>
  record(nic.events$).values.filter((event) => event.type === type);
export const resetCauses = (nic) => eventsOf(nic, 'reset').map(({ cause }) => cause);
export const statusesOf = (results) => results.map(({ status }) => status);

/** The model, with some methods of its PCI function replaced. */
export function intercept(model, makeOverrides) {
  return {
    connect() {
      const bus = model.connect();
      return { ...bus, ...makeOverrides(bus) };
    },
  };
}

/** The model, with each BAR write logged and its DMA memory readable by bus address. */
export function spy(model) {
  const blocks = [];
  const writes = [];
  const device = intercept(model, (bus) => ({
    allocate: (pieces) => blocks[blocks.push(bus.allocate(pieces)) - 1],
    write(bar, offset, width, value) {
      writes.push({ bar, offset, width, value: value >>> 0 });
      bus.write(bar, offset, width, value);
    },
  }));
  return { device, writes, memory: (address, length) => memoryAt(blocks, address, length) };
}

export function memoryAt(blocks, address, length) {
  for (const { bytes, addresses } of blocks) {
    const piece = addresses.findIndex((start) => address >= start && address < start + 2 ** 21);
    const offset = piece * 2 ** 21 + address - addresses[piece];
    if (piece >= 0) return bytes.subarray(offset, offset + length);
  }
  throw new Error(`no memory at ${address}`);
}
