// The far end, on the model's thread. It sends numbered frames as fast as the device takes them,
// and checks the numbers of those that leave.
import { pinTo } from './cores.js';
import { HOPS, NUMBER, outOfPlace, plainFrame, udpFrame } from './frames.js';

/** Places in `progress`, each on a cache line of its own. */
export const OFFERED = 0;
export const CARRIED = 16;
/** Progress is shared at every 32nd packet, since sharing a word between cores is not free. */
const SHARE_MASK = 31;

function wireFrame(frame) {
  const bytes = Uint8Array.from(frame);
  const words = new Int32Array(bytes.buffer);
  return {
    memory: { bytes, view: new DataView(bytes.buffer) },
    offset: 0,
    length: bytes.length,
    words,
  };
}

export default function plug(port, { size, sends, echoes, flows, hops = 0, core, progress }) {
  pinTo(core);
  if (echoes) return { carry: (frame) => port.offer(frame), onRoom: () => port.resume() };
  const frames = flows
    ? Array.from({ length: flows }, (_, flow) => wireFrame(udpFrame(size, flow, flows)))
    : [wireFrame(plainFrame(size))];
  const next = { offered: 0, carried: 0 };

  return {
    onRoom() {
      while (sends) {
        const frame = frames[next.offered & (frames.length - 1)];
        frame.words[NUMBER / 4] = next.offered;
        // Its complement after it keeps the UDP checksum right.
        if (flows) frame.words[NUMBER / 4 + 1] = ~next.offered;
        if (!port.offer(frame)) return;
        if ((++next.offered & SHARE_MASK) === 0) progress[OFFERED] = next.offered;
      }
    },
    carry({ memory, offset, length }) {
      if (flows) return true;
      const number = memory.view.getInt32(offset + NUMBER, true);
      if (number !== next.carried || length !== size || memory.bytes[offset + HOPS] !== hops)
        throw outOfPlace(number, next.carried);
      if ((++next.carried & SHARE_MASK) === 0) progress[CARRIED] = next.carried;
      return true;
    },
  };
}
