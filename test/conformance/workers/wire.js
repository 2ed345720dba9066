// A wire that feeds numbered flows to the device as fast as it takes them, and judges what leaves.
import { ipFrame } from './frame.js';

export const cell = { stop: 0, fail: 1, left: 2, torn: 3, disordered: 4, failures: 5 };
const FLOWS = 32;
const BURST = 64;

export default function wire(port, buffer) {
  const cells = new Int32Array(buffer);
  const [next, last] = [Array(FLOWS).fill(1), Array(FLOWS).fill(0)];
  let turn = 0;
  let timer;
  const feed = () => {
    for (let count = 0; count < BURST && cells[cell.stop] === 0; count++) {
      const flow = turn++ % FLOWS;
      const order = Atomics.load(cells, cell.fail);
      const bytes = ipFrame(flow, next[flow], order);
      const memory = { bytes, view: new DataView(bytes.buffer) };
      if (!port.offer({ memory, offset: 0, length: bytes.length })) continue;
      next[flow]++;
      if (order !== 0) Atomics.store(cells, cell.fail, 0);
    }
    timer = setTimeout(feed, 1);
  };
  timer = setTimeout(feed, 1);
  return {
    carry({ memory: { bytes, view }, offset, length }) {
      const [flow, number] = [view.getUint16(offset + 34), view.getUint32(offset + 44)];
      const frame = bytes.subarray(offset, offset + length);
      cells[cell.left]++;
      if (flow >= FLOWS || Buffer.compare(frame, ipFrame(flow, number, frame[42])) !== 0)
        cells[cell.torn]++;
      // A frame that left twice is out of order too.
      else if (number <= last[flow]) cells[cell.disordered]++;
      last[flow] = number;
      return true;
    },
    close: () => clearTimeout(timer),
  };
}
