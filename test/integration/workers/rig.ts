// A NIC on the worker model, for tests on real time. They wait for what they expect, never for a while.
import { openNic } from 'gvnic';
import { createWorkerModel } from 'gvnic/model';
import { expect, onTestFinished } from 'vitest';
import { record } from '../../support/rig.js';

export const soon = (read) => expect.poll(read, { timeout: 15_000 });

export async function openOnWorkerModel(nicOptions = {}, modelOptions = {}) {
  const model = await createWorkerModel({
    wire: 'none',
    mtu: 1500,
    ringSize: 256,
    txPages: 64,
    ...modelOptions,
  });
  const nic = await openNic(model, { queues: 2, ...nicOptions });
  onTestFinished(async () => {
    await nic.close();
    expect(model.violations).toEqual([]);
    await model.close();
  });
  return { model, nic, wire: record(model.sent$).values };
}

/** A worker's module, from the text of its function. `imports` may name this package's entries. */
export function moduleOf(source, imports = {}) {
  const files = {
    gvnic: '../../../dist/entries/gvnic.js',
    'gvnic/host': '../../../dist/entries/host.js',
    rxjs: '../../../node_modules/rxjs/dist/cjs/index.js',
  };
  const lines = Object.entries<string>(imports).map(
    ([name, names]) =>
      `import { ${names} } from '${name in files ? new URL(files[name], import.meta.url).href : name}';`,
  );
  return `data:text/javascript,${encodeURIComponent(`${lines.join('')} export default ${source}`)}`;
}

export const threadsOf = (nic) => nic.snapshot().queues.map(({ thread }) => thread);
