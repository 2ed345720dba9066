// Resets and interrupts that come when the driver has no reason to expect them.
import { formats } from 'gvnic';
import { describe, expect, test } from 'vitest';
import { numbered } from '../../support/frames.js';
import { bench, intercept, numbersIn, record, resetCauses, spy } from '../../support/rig.js';

const isAdminDoorbell = ({ bar, offset }) => bar === 0 && offset === 0x14;
/** A zero page number, or the reset bit of the big-endian driver status. */
const isReset = ({ bar, offset, value }) =>
  bar === 0 && ((offset === 0x10 && value === 0) || (offset === 0x04 && value === 0x02000000));

/** The model, with `act` called after each batch of admin commands is rung. */
const afterAdminDoorbell = (model, act) =>
  intercept(model, (bus) => ({
    write(bar, offset, width, value) {
      bus.write(bar, offset, width, value);
      if (isAdminDoorbell({ bar, offset })) act();
    },
  }));

async function expectWorking(nic, clock) {
  const received = record(nic.packets$);
  expect(await clock.until(nic.send(numbered(1)))).toEqual({ status: 'sent' });
  await clock.advance();
  expect(numbersIn(received)).toEqual([1]);
}

describe.each(formats)('%s', (format) => {
  const small = { format, ringSize: 64, txPages: 4 };

  test.each([0, 1])(
    'an idle revision %d device that its host reset is restarted, and not reset again',
    async (revision) => {
      const { model, open, clock } = bench({ ...small, revision });
      const { device, writes } = spy(model);
      const nic = await open({}, device);
      model.fault({ type: 'silent-reset' });
      await clock.advance(1000);
      expect([nic.state, resetCauses(nic)]).toEqual(['running', ['silent-reset']]);
      await expectWorking(nic, clock);
      expect(writes.filter(isReset)).toEqual([]);
      await clock.until(nic.close());
      expect(writes.filter(isReset)).toHaveLength(1);
    },
  );

  test.each(['silent-reset', 'request-reset'])(
    'a stray %s after any command of start-up costs one more start',
    async (type) => {
      const { model, open, clock } = bench(small);
      let [rung, strikeAt] = [0, 0];
      const device = afterAdminDoorbell(model, () => ++rung === strikeAt && model.fault({ type }));
      const undisturbed = await open({}, device);
      const batches = rung;
      await clock.until(undisturbed.close());
      expect(batches).toBeGreaterThan(5);
      for (let batch = 1; batch <= batches; batch++) {
        [rung, strikeAt] = [0, batch];
        const nic = await open({}, device);
        await expectWorking(nic, clock);
        expect(resetCauses(nic)).toHaveLength(1);
        await clock.until(nic.close());
      }
    },
  );

  test('stray resets that hit every start end the open after its retries', async () => {
    const { model, open, clock } = bench(small);
    let starts = 0;
    const device = afterAdminDoorbell(
      model,
      () => (starts++, model.fault({ type: 'silent-reset' })),
    );
    await expect(open({ retries: 3 }, device)).rejects.toMatchObject({ name: 'GvnicError' });
    expect([starts, clock.pending]).toEqual([4, 0]);
  });

  test('interrupts are enabled last, and those that come before are harmless', async () => {
    const { model, open, clock } = bench(small);
    const { device, writes } = spy(
      afterAdminDoorbell(model, () => model.fault({ type: 'spurious-interrupts' })),
    );
    const nic = await open({}, device);
    // The model's interrupt doorbells lie below those of its queues, which start at 256.
    const firstEnable = writes.findIndex(({ bar, offset }) => bar === 2 && offset < 4 * 256);
    expect(firstEnable).toBeGreaterThan(writes.findLastIndex(isAdminDoorbell));
    await expectWorking(nic, clock);
    expect(resetCauses(nic)).toEqual([]);
  });
});
