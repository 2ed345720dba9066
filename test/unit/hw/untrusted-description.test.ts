import fc from 'fast-check';
import { formats, GvnicError, openNic } from 'gvnic';
import { createModel } from 'gvnic/model';
import { VirtualClock } from 'gvnic/testing';
import { expect, test } from 'vitest';
import { numbered } from '../../support/frames.js';
import { intercept, memoryAt } from '../../support/rig.js';

/** A queue pair with the largest rings and FIFO takes about 130 MiB. */
const MAX_DMA_BYTES = 140 * 2 ** 20;

/**
 * Opens a model whose description `edit` has changed, and tells how that ended. The model does not
 * know of the change, so it may refuse what the driver then asks for.
 */
async function openEdited(format, edit, queueRegister = 16) {
  const clock = new VirtualClock();
  const model = createModel({ format, ringSize: 64, txPages: 4, clock });
  const blocks = [];
  let [edited, asked] = [false, 0];
  const device = intercept(model, (bus) => ({
    allocate(pieces) {
      asked += pieces * 2 ** 21;
      return blocks[blocks.push(bus.allocate(pieces)) - 1];
    },
    read32(bar, offset) {
      if (offset === 0x08 || offset === 0x0c)
        return Buffer.from(Uint32Array.of(queueRegister).buffer).readInt32BE();
      const value = bus.read32(bar, offset);
      if (offset !== 0x18 || edited || blocks.length === 0) return value;
      // The admin ring is the first thing allocated, and its second command is the description's.
      const slot = Buffer.from(blocks[0].bytes.subarray(64, 128));
      if (slot.readUint32BE(0) === 1 && slot.readUint32BE(4) === 1) {
        const page = memoryAt(blocks, Number(slot.readBigUint64BE(8)), 4096);
        edit(Buffer.from(page.buffer, page.byteOffset, page.length));
        edited = true;
      }
      return value;
    },
  }));

  const outcome = await clock.until(openNic(device, { clock, retries: 0 })).then(
    async (nic) => {
      await clock.until(nic.send(numbered(0)));
      await clock.until(nic.close());
      return 'opened';
    },
    (error) => {
      expect(error).toBeInstanceOf(GvnicError);
      expect(['device-fault', 'unsupported', 'invalid-option', 'admin-refused']).toContain(
        error.code,
      );
      return error.code;
    },
  );
  await clock.advance();
  expect([edited, clock.pending, model.stats().dmaBytes]).toEqual([true, 0, 0]);
  expect(asked).toBeLessThanOrEqual(MAX_DMA_BYTES);
  return outcome;
}

const extreme = fc.constantFrom(0, 1, 63, 64, 1023, 4096, 16_384, 32_768, 0xffff);

test('arbitrary bytes for a description give a named error', async () => {
  const noise = fc.uint8Array({ minLength: 40, maxLength: 300, size: 'max' });
  await fc.assert(
    fc.asyncProperty(noise, fc.boolean(), async (bytes, soundStart) => {
      // Noise over the first 30 bytes rarely lets the parser get as far as the options.
      await openEdited(formats, (page) => page.set(bytes, soundStart ? 40 : 0));
    }),
    { seed: 7, numRuns: 25 },
  );
});

test.each(formats)(
  '%s: extreme values in a description open, or give a named error, in bounded memory',
  async (format) => {
    const edits = fc.array(fc.tuple(fc.nat(80), extreme), { minLength: 1, maxLength: 5 });
    const outcomes = new Set();
    await fc.assert(
      fc.asyncProperty(
        edits,
        fc.constantFrom(1, 16, 2 ** 31, 2 ** 32 - 1),
        async (words, queues) => {
          const edit = (page) => {
            for (const [word, value] of words) page.writeUint16BE(value, 2 * word);
          };
          outcomes.add(await openEdited(format, edit, queues));
        },
      ),
      { seed: 8, numRuns: 20 },
    );
    expect([...outcomes]).toEqual(expect.arrayContaining(['opened', 'device-fault']));
  },
);

const largest = {
  pages(page) {
    page.fill(0xff, 0, 8).fill(0xff, 20, 24);
  },
  rings(page) {
    page.fill(0xff, 0, 8);
    for (const at of [10, 12, 20]) page.writeUint16BE(16_384, at);
  },
  'MTU and counters'(page) {
    page.fill(0xff, 16, 20);
  },
  'RSS key and table'(page) {
    // The model lists its RSS option in this form: id 14, 8 bytes, no required features.
    const at = page.indexOf('000e000800000000', 40, 'hex');
    page.fill(0xff, at + 12, at + 16);
  },
};

test.each(Object.keys(largest))(
  'the largest %s that a description can name take bounded memory',
  async (name) => {
    for (const format of formats) {
      expect(await openEdited(format, largest[name], 2 ** 32 - 1)).not.toBe('device-fault');
    }
  },
);
