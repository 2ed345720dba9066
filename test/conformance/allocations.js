// allocations.js CASE FORMAT: the heap bytes that the driver allocates for each packet of a benchmark
// case. The model shares the thread, so that bursts are full, and the profiler tells the two apart.
import { Session } from 'node:inspector/promises';
import { setImmediate as turn } from 'node:timers/promises';
import { openNic } from 'gvnic';
import { createModel } from 'gvnic/model';
import { compileFilter, compileRewrite } from 'gvnic/packet';
import { NUMBER } from '../../bench/support/frames.js';
import { startOn } from '../../bench/support/traffic.js';
import farEnd from '../../bench/support/wire.js';

const PACKETS = 1e6;
const ROUNDS = 5;
const [direction, format] = process.argv.slice(2);

const progress = new Int32Array(32);
const wire = (port) => farEnd(port, { size: 64, sends: direction !== 'tx', progress });
const model = createModel({ format, wire });
const nic = await openNic(model, { mtu: 1500 });

/** The NIC rejects every other packet, and each of the rest is tested again in its burst. */
function filter() {
  const step = (code, k = 0) => ({ code, jt: 0, jf: 0, k });
  const odd = compileFilter([step(0x30, NUMBER), step(0x54, 1), step(0x16)]);
  const meter = { packets: 0 };
  void nic.configure({ filter: odd });
  nic.rx[0].bursts$.subscribe((burst) => {
    for (let index = 0; index < burst.count; index++)
      if (burst.matches(index, odd)) meter.packets += 2;
  });
  return meter;
}

/** Every other packet gets an IP option, which takes it off the fast path. */
function rewrite() {
  const changes = compileRewrite({
    from: { mac: '02:00:00:00:00:09', ip: '1.2.3.4', port: 5 },
    ttl: 9,
  });
  const meter = { packets: 0 };
  nic.rx[0].bursts$.subscribe((burst) => {
    for (let index = 0; index < burst.count; index++) {
      burst.bytes(index)[burst.offset(index) + 14] += index & 1;
      if (burst.rewrite(index, changes)) meter.packets++;
    }
  });
  return meter;
}

const meter = { ...startOn, filter, rewrite }[direction]({ nic, progress }, 64);
const counted = () => meter.packets;
const session = new Session();
session.connect();

function outsideModel({ callFrame, selfSize, children }) {
  if (/dist\/model\/|conformance\//.test(callFrame.url)) return 0;
  return children.reduce((sum, child) => sum + outsideModel(child), selfSize);
}

const rounds = [];
while (rounds.length < ROUNDS) {
  const start = counted();
  await session.post('HeapProfiler.startSampling', {
    includeObjectsCollectedByMajorGC: true,
    includeObjectsCollectedByMinorGC: true,
  });
  while (counted() - start < PACKETS) await turn();
  const { profile } = await session.post('HeapProfiler.stopSampling');
  rounds.push(outsideModel(profile.head) / (counted() - start));
}
await nic.close();
// The least, since the first rounds run code that is not compiled yet.
console.log(Math.min(...rounds));
