// One seeded run of random frames into a random device. It returns a hash of all DMA memory after
// each step, so two ways to receive can be compared byte for byte.
import { createHash } from 'node:crypto';
import { ipFrame, range } from './frames.js';

const RX_QUIRKS = [
  'junk-in-unread-fields',
  'sum-skips-vlan-tags',
  'sums-bad-packets',
  'flags-zero-udp-checksum',
];
const STEPS = 3;
const FRAMES_PER_STEP = 150;

function randomOf(seed) {
  let state = Math.imul(seed + 1, 0x9e37_79b1) >>> 1 || 1;
  const below = (limit) => (state = (state * 48_271) % 0x7fff_ffff) % limit;
  const bytes = (length) => Uint8Array.from({ length }, () => below(256));
  return { below, bytes, pick: (choices) => choices[below(choices.length)] };
}

/** Mostly TCP and UDP, which may be tagged, damaged, padded, cut short or without a checksum. */
function randomFrame({ below, bytes, pick }) {
  const addressLength = below(5) ? 4 : 16;
  const size = below(pick([1, 24, 24, 100, 600, 1480, 4200]));
  const whole = ipFrame({
    protocol: below(3) ? 'udp' : 'tcp',
    source: [...bytes(addressLength)],
    destination: [...bytes(addressLength)],
    sourcePort: below(0x1_0000),
    destinationPort: below(2) ? 53 : below(0x1_0000),
    // Bytes of all ones give the largest carries, and are NaN when they are read as a double.
    payload: below(4) ? bytes(size) : new Uint8Array(size).fill(0xff),
    vlan: below(10) ? 0 : 7,
  });
  const length = below(30) ? whole.length + (below(6) ? 0 : below(16) - 8) : below(42);
  const frame = Uint8Array.from(range(length), (at) => whole[at] ?? below(256));
  if (below(10) === 0) frame.fill(0, 40, 42);
  if (below(20) === 0) frame[23] = pick([1, 50, 132]);
  if (below(4) === 0) frame[12 + below(below(2) ? 40 : length + 1)] = below(256);
  return frame;
}

function randomDevice({ below, bytes, pick }) {
  const format = pick(['dqo-rda', 'dqo-qpl', 'gqi-rda', 'gqi-qpl']);
  const queues = pick([1, 2, 5]);
  const settings = {
    queues,
    mtu: pick([1500, 4000]),
    rxRingSize: pick([64, 256]),
    txRingSize: 64,
    rssKey: bytes(40),
    rssFields: pick([undefined, 'addresses']),
    rsc: format.startsWith('dqo') && below(4) === 0,
    headerSplit: format === 'dqo-rda' && below(8) === 0,
  };
  const device = { format, txPages: 64, quirks: RX_QUIRKS.filter(() => below(3) === 0) };
  const rule = below(6) ? undefined : { protocol: 'udp', destinationPort: 53, queue: queues - 1 };
  return { device, settings, rule };
}

/** Puts a frame at any alignment, in an array of the wire's own or in memory from the port. */
function place(port, frame, { below }) {
  const skip = below(9);
  const bytes = new Uint8Array(skip + frame.length + 1);
  const own = { memory: { bytes, view: new DataView(bytes.buffer) }, offset: 0 };
  const { memory, offset } = below(2) ? own : (port.allocate?.(bytes.length) ?? own);
  memory.bytes.fill(0xa5, offset, offset + bytes.length).set(frame, offset + skip);
  return { memory, offset: offset + skip, length: frame.length };
}

export async function runRxTrial(seed, { openNic, createModel, VirtualClock, isSingly = false }) {
  const random = randomOf(seed);
  const { device, settings, rule } = randomDevice(random);
  const clock = new VirtualClock();
  let port;
  const model = createModel({
    ...device,
    clock,
    wire: (each) => ((port = each), { carry: () => true }),
  });
  const blocks = [];
  const bus = model.connect();
  const allocate = (hugepages) => blocks[blocks.push(bus.allocate(hugepages)) - 1];
  const pluggable = { connect: () => ({ ...bus, allocate }) };
  const nic = await clock.until(openNic(pluggable, { ...settings, clock }));
  if (rule) await clock.until(nic.addFlowRule(rule));
  const checksums = {};
  nic.packets$.subscribe(({ checksum }) => (checksums[checksum] = (checksums[checksum] ?? 0) + 1));

  const steps = [];
  for (let step = 0; step < STEPS; step++) {
    const frames = range(FRAMES_PER_STEP).map(() => place(port, randomFrame(random), random));
    let taken = 0;
    if (isSingly) while (taken < frames.length && port.offer(frames[taken])) taken++;
    else taken = port.offerBurst(frames);
    await clock.advance(1);
    const hash = createHash('sha1');
    for (const { bytes } of blocks) hash.update(bytes);
    steps.push({ taken, memory: hash.digest('hex') });
  }
  const { received, dropped } = model.stats();
  await clock.until(nic.close());
  return {
    seed,
    steps,
    received,
    dropped,
    checksums,
    violations: model.violations,
  };
}
