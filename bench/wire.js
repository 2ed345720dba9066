// The far end of a benchmark, on the model's thread: it sends numbered frames as fast as the device
// takes them, or checks the numbers of those that leave.
export const SEQUENCE = 16;
const HEADER = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0xb5];

export function template(size) {
  const bytes = new Uint8Array(size).fill(0x5a);
  bytes.set(HEADER);
  return bytes;
}

function source(port, size) {
  const bytes = template(size);
  const view = new DataView(bytes.buffer);
  const frame = { memory: { bytes, view }, offset: 0, length: size };
  let next = 0;
  return {
    carry: () => true,
    onRoom() {
      do view.setInt32(SEQUENCE, next, true);
      while (port.offer(frame) && ++next);
    },
  };
}

function sink(size) {
  let expected = 0;
  return {
    carry({ memory, offset, length }) {
      const number = memory.view.getInt32(offset + SEQUENCE, true);
      if (number !== expected++ || length !== size)
        throw new Error(`frame ${number} is out of place`);
      return true;
    },
  };
}

export default (port, { direction, size }) =>
  direction === 'rx' ? source(port, size) : sink(size);
