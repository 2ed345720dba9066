import fc from 'fast-check';
import { formats } from 'gvnic';
import { expect, test } from 'vitest';
import { commands } from '../../../src/protocol/admin.js';
import { ipFrame } from '../../support/frames.js';
import { configured, RING } from '../../support/raw-driver.js';

test.each(formats)(
  '%s: mangled descriptors move packets or stop the queue with a violation',
  async (format) => {
    const edits = fc.array(fc.tuple(fc.nat(127), fc.nat(255)), { minLength: 1, maxLength: 8 });
    await fc.assert(
      fc.asyncProperty(edits, async (changes) => {
        const driver = configured(format);
        const [tx, rx] = [driver.createQueue('tx'), await driver.openRx()];
        tx.buffers.bytes.set(ipFrame({ protocol: 'tcp', payload: new Uint8Array(200) }));
        const view = Buffer.from(tx.submissions.bytes.buffer, tx.submissions.bytes.byteOffset, 128);
        for (let at = 0; at < 128; at += 16) {
          if (driver.dqo)
            view.set([0x2c, 0, 0, 0, at, 0, 254, 0], view.writeBigUint64LE(BigInt(tx.at(0)), at));
          else
            view.set(
              [0, 0, 0, 1, 0, 254, 0, 254],
              view.writeBigUint64BE(BigInt(tx.at(0)), at + 8) - 16,
            );
        }
        for (const [at, value] of changes) view[at] = rx.submissions.bytes[at] = value;
        driver.ring(tx.doorbellIndex, 8);
        await driver.inject(ipFrame({ payload: new Uint8Array(8000) }));
        expect(driver.wire.length + driver.violations.length).toBeGreaterThan(0);
        expect(driver.admin('destroyTxQueue')).toBe('passed');
      }),
      { seed: 4, numRuns: 60 },
    );
  },
);

test('admin commands with any fields get a status', () => {
  const value = fc.oneof(
    fc.constantFrom(0, 1, 2, 40, RING, 92, 128, 255, 0x101, 2048, 4096, 2 ** 32 - 1),
    fc.constant('address'),
  );
  const command = fc.tuple(
    fc.constantFrom(...Object.keys(commands)),
    fc.array(value, { minLength: 12, maxLength: 12 }),
  );
  fc.assert(
    fc.property(
      fc.constantFrom(...formats),
      fc.array(command, { maxLength: 30, size: 'max' }),
      (format, sequence) => {
        const driver = configured(format);
        const { address } = driver.allocate(2 ** 20);
        for (const [name, values] of sequence) {
          const fields = Object.entries(commands[name].fields).map(([field, { width }], index) => {
            const wanted = /address/i.test(field) && values[index] !== 0 ? address : values[index];
            return [field, (wanted === 'address' ? address : wanted) % 2 ** (8 * width)];
          });
          expect(driver.admin(name, Object.fromEntries(fields))).not.toBe('unset');
        }
      },
    ),
    { seed: 5, numRuns: 100 },
  );
});
