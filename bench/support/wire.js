// The far end, beside the model. It sends numbered frames as fast as the device takes them,
// and checks the numbers of those that leave.
import { pinTo } from './cores.js';
import { FLOWS, HOPS, HOST, NUMBER, outOfPlace, udpFrame, writeNumber } from './frames.js';

/** Places in `progress`, each on a cache line of its own. */
export const OFFERED = 0;
export const CARRIED = 16;
/** With `rare`, the first frame of each such burst goes to `RARE_PORT`. */
export const RARE_EVERY = 100;
export const RARE_PORT = 53;
const BURST = 64;

/** The wire's options for the cases that both our driver and DPDK's run. */
export function wireOf(name, size) {
  return { size, sends: !name.endsWith('tx'), hops: name === 'forward' ? 1 : 0 };
}

/** A commit from before the model had `allocate` gets an array for each frame too. */
function wireFrame(port, bytes, ownArrays) {
  const { length } = bytes;
  if (ownArrays || !port.allocate)
    return { memory: { bytes, view: new DataView(bytes.buffer) }, offset: 0, length };
  const frame = port.allocate(length);
  frame.memory.bytes.set(bytes, frame.offset);
  return frame;
}

export default function plug(port, options) {
  const { size, sends, echoes, rare, unchecked, flows = FLOWS, hops = 0, core, progress } = options;
  pinTo(core);
  if (echoes) return { carry: (frame) => port.offer(frame), onRoom: () => port.resume() };
  const frames = Array.from({ length: rare ? RARE_EVERY : BURST }, (_, at) =>
    wireFrame(
      port,
      udpFrame(size, at, flows, rare && at === 0 ? { ...HOST, port: RARE_PORT } : HOST),
      options.ownArrays,
    ),
  );
  let [offered, carried, next] = [0, 0, frames.length];

  function check({ memory, offset, length }) {
    const number = memory.view.getInt32(offset + NUMBER, true);
    if (number !== carried || length !== size || memory.bytes[offset + HOPS] !== hops)
      throw outOfPlace(number, carried);
    carried = (carried + 1) | 0;
  }

  function carryBurst(leaving, count) {
    for (let index = 0; index < count && !unchecked; index++) check(leaving[index]);
    progress[CARRIED] = carried;
    return count;
  }

  /** Stands in for `offerBurst` in commits from before the model had it. */
  function offerSingly(start) {
    let end = start;
    while (end < frames.length && port.offer(frames[end])) end++;
    return end - start;
  }

  return {
    onRoom() {
      while (sends) {
        if (next === frames.length) {
          for (let at = 0; at < next; at++)
            writeNumber(frames[at].memory.view, frames[at].offset, offered + at);
          next = 0;
        }
        const taken = port.offerBurst ? port.offerBurst(frames, next) : offerSingly(next);
        progress[OFFERED] = offered = (offered + taken) | 0;
        if ((next += taken) < frames.length) return;
      }
    },
    carry: (frame) => carryBurst([frame], 1) === 1,
    carryBurst,
  };
}
