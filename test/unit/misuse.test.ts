import { frameProblem, iterate, mapAsync, openNic } from 'gvnic';
import { createModel, createWorkerModel } from 'gvnic/model';
import { toReadable, toWritable } from 'gvnic/node-streams';
import { scenario, sweep, VirtualClock } from 'gvnic/testing';
import { NEVER } from 'rxjs';
import { expect, test } from 'vitest';

test.each([
  [
    'a misspelt option',
    () => mapAsync(String, { concurency: 2 }),
    'invalid-option',
    /'concurency'/,
  ],
  ['the same to iterate', () => iterate(NEVER, { limt: 1 }).next(), 'invalid-option', /'limt'/],
  ['no Observable', () => toReadable(createModel()), 'invalid-option', /takes an Observable/],
  ['no NIC', () => toWritable(createModel()), 'invalid-option', /takes a NIC/],
  ['null for options', () => openNic(createModel(), null), 'invalid-option', /must be an object/],
  ['a script with no options', () => scenario(() => {}), 'invalid-option', /must be an object/],
  [
    'a packet for its bytes',
    () => frameProblem({ data: new Uint8Array(60) }, 1500),
    'invalid-frame',
    /packet's data/,
  ],
  [
    'a promise that never settles',
    () => new VirtualClock().until(new Promise(() => {})),
    'hung',
    /virtual time/,
  ],
])('%s gets a code and an explanation', async (_, call, code, message) => {
  await expect((async () => call())()).rejects.toMatchObject({
    code,
    message: expect.stringMatching(message),
  });
});

test('a script that hangs once the NIC is closed under it fails its sweep', async () => {
  const script = async ({ nic }) => {
    await nic.reset().catch(() => {});
    if (nic.state !== 'running') await new Promise(() => {});
  };
  await expect(sweep({ interruptions: ['close'] }, script)).rejects.toMatchObject({
    code: 'script-failed',
    cause: { code: 'hung' },
  });
});

test.each([createModel, createWorkerModel])('await using unplugs a model', async (create) => {
  const model = await create();
  await model[Symbol.asyncDispose]();
  await expect(openNic(model)).rejects.toMatchObject({ code: 'device-removed' });
});
