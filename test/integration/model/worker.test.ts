import { formats, openNic } from 'gvnic';
import { createWorkerModel } from 'gvnic/model';
import { firstValueFrom } from 'rxjs';
import { expect, onTestFinished, test } from 'vitest';
import { numbered, range } from '../../support/frames.js';
import { numbersIn, record } from '../../support/rig.js';

async function workerModel(options) {
  const model = await createWorkerModel(options);
  onTestFinished(() => model.close());
  return model;
}

test.each(
  formats.flatMap((format) => [
    [format, false],
    [format, true],
  ]),
)(
  '%s on its own thread accounts for every frame through resets (poll: %s)',
  async (format, poll) => {
    const model = await workerModel({ format, ringSize: 256 });
    const nic = await openNic(model, { poll });
    const [wire, received] = [record(model.sent$), record(nic.packets$)];
    async function* traffic() {
      for (const n of range(10_000)) {
        yield numbered(n, n % 64 === 0 ? 5000 : 60 + (n % 100));
        if (n % 997 === 0) await nic.reset();
      }
    }
    const { sent, unconfirmed } = await nic.sendAll(traffic());
    await nic.close();
    await model.close();

    const left = numbersIn(wire);
    expect(sent + unconfirmed).toBe(10_000);
    expect(left).toHaveLength(sent);
    expect(left).toEqual([...new Set(left)].sort((a, b) => a - b));
    expect(numbersIn(received)).toEqual(left);
    expect([model.violations, model.stats().dmaBytes]).toEqual([[], 0]);
  },
);

test('inject and faults reach the thread', async () => {
  const model = await workerModel({ wire: 'none' });
  const nic = await openNic(model);
  const packet = firstValueFrom(nic.packets$);
  model.inject(numbered(3));
  expect((await packet).data).toEqual(numbered(3));
  const resetting = new Promise((resolve) =>
    nic.state$.subscribe((state) => state === 'resetting' && resolve()),
  );
  model.fault({ type: 'request-reset' });
  await resetting;
  await nic.close();
  expect(model.violations).toEqual([]);
});

test('a thread that is gone reads as a removed device', async () => {
  const model = await workerModel();
  const nic = await openNic(model);
  await model.close();
  await expect(nic.reset()).rejects.toMatchObject({ code: 'device-removed' });
  await nic.close();
});

test('a wire that cannot be loaded is named', async () => {
  await expect(createWorkerModel({ wire: { module: 'file:///no/such/wire.js' } })).rejects.toThrow(
    /no\/such\/wire/,
  );
});
