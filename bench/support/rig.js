import { openNic } from 'gvnic';
import { createWorkerModel } from 'gvnic/model';
import { cores, pinTo } from './cores.js';
import { EVEN_RSS_KEY } from './frames.js';

/** The driver on this thread, and the model, with the wire that `wire` describes, on another. */
export async function openRig({ format = 'dqo-rda', ringSize, queues = 1, poll }, wire) {
  const progress = new Int32Array(new SharedArrayBuffer(128));
  const data = { ...wire, progress, core: cores?.far };
  const module = new URL('wire.js', import.meta.url);
  const model = await createWorkerModel({ format, ringSize, queues: 16, wire: { module, data } });
  pinTo(cores?.near);
  const nic = await openNic(model, { mtu: 1500, queues, poll, rssKey: EVEN_RSS_KEY });
  return {
    nic,
    model,
    progress,
    async close(expectedResets = 0) {
      const clean = nic.state === 'running' && nic.stats().resets === expectedResets;
      await nic.close();
      await model.close();
      if (!clean || model.violations.length > 0) throw new Error('The run was not clean.');
    },
  };
}
