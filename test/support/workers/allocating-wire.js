// A wire for a worker model. It answers each frame from the driver with all of `data.frames`, which
// it keeps in memory that the port allocated.
export default function plug(port, data) {
  const frames = data.frames.map((bytes) => {
    const frame = port.allocate(bytes.length);
    frame.memory.bytes.set(bytes, frame.offset);
    return frame;
  });
  let next = frames.length;
  return {
    carry: () => ((next = port.offerBurst(frames)), true),
    onRoom: () => void (next += port.offerBurst(frames, next)),
  };
}
