// Opens the driver on this thread and one core, and the model on the other core. `wire` has the
// options of wire.js.
import { openNic } from 'gvnic';
import { createWorkerModel } from 'gvnic/model';
import { cores, pinTo } from './cores.js';
import { EVEN_RSS_KEY } from './frames.js';

/** A contestant is stopped between its turns, which the driver must not take for a stalled queue. */
const TX_TIMEOUT_MS = 3_600_000;

async function startOnThread({ format, ringSize }, wire) {
  const progress = new Int32Array(new SharedArrayBuffer(128));
  const data = { ...wire, progress, core: cores?.model };
  const module = new URL('wire.js', import.meta.url);
  const model = await createWorkerModel({ format, ringSize, queues: 16, wire: { module, data } });
  return { model, progress, close: () => model.close().then(() => model.violations) };
}

/** Returns nothing where a device folder cannot be made. */
async function startPolled({ format, modelScript }, wire) {
  const { bufferOf, canPoll } = await import('../polled/folder.js');
  if (!canPoll) return undefined;
  const { startDevice } = await import('../polled/device.js');
  const { pluggableOf } = await import('../polled/bus.js');
  const { folder, close } = await startDevice(format, wire, modelScript);
  const model = pluggableOf(folder.path);
  const progress = new Int32Array(bufferOf(folder.path, 'progress'));
  folder.remove();
  return { model, progress, close };
}

/** With `polled`, the model is in a process of its own, behind the kind of folder that DPDK uses. */
export async function openRig({ format = 'dqo-rda', queues = 1, poll, polled, ...rest }, wire) {
  const device = { format, ...rest };
  const { model, progress, close } =
    (polled && (await startPolled(device, wire))) || (await startOnThread(device, wire));
  pinTo(cores?.driver);
  const options = { mtu: 1500, queues, poll, rssKey: EVEN_RSS_KEY, txTimeoutMs: TX_TIMEOUT_MS };
  const nic = await openNic(model, options);
  return {
    nic,
    model,
    progress,
    async close(expectedResets = 0) {
      const clean = nic.state === 'running' && nic.stats().resets === expectedResets;
      await nic.close();
      const [violation] = await close();
      if (violation) throw new Error(`The model saw a violation: ${JSON.stringify(violation)}`);
      if (!clean) throw new Error('The run was not clean.');
    },
  };
}
