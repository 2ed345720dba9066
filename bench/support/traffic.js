// Each case opens a rig, starts traffic through the public API, and returns the rig and a meter.
import { execFileSync } from 'node:child_process';
import { openHost } from 'gvnic/host';
import { compileRewrite } from 'gvnic/packet';
import { filter, map, takeWhile } from 'rxjs';
import {
  FLOWS,
  HOPS,
  HOST,
  NUMBER,
  outOfPlace,
  UDP_PAYLOAD,
  udpFrame,
  writeNumber,
} from './frames.js';
import { openRig } from './rig.js';
import { CARRIED, OFFERED, RARE_EVERY, RARE_PORT } from './wire.js';

const BURST = 128;
/** Up to here, writing a frame word by word beats a call to `set`. */
const SHORT_FRAME = 128;

const numberIn = (bytes, at) =>
  bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);

/** Several queues have one flow each, so their numbers go up in steps of the number of queues. */
function checkBursts(nic, size, meter, afterBurst) {
  const step = nic.rx.length;
  for (const queue of nic.rx) {
    let due = -1;
    queue.bursts$.pipe(takeWhile(() => nic.state === 'running')).subscribe((burst) => {
      for (let index = 0; index < burst.count; index++) {
        const number = burst.view(index).getInt32(burst.offset(index) + NUMBER, true);
        if ((number !== due && due >= 0) || burst.length(index) !== size)
          throw outOfPlace(number, due);
        due = (number + step) | 0;
      }
      meter.packets += burst.count;
      afterBurst?.(burst);
    });
  }
}

/** For timing the driver alone: it is stopped, off the clock, until the model has caught up. */
function waitUntil(meter, isReady) {
  const start = performance.now();
  for (let spins = 1; !isReady(); spins++) {
    if (spins % 2 ** 16 === 0 && performance.now() - start > 5000)
      throw new Error('The model is stuck.');
  }
  meter.waitedMs += performance.now() - start;
}

/** Keeps bursts waiting in the RX ring, so that the driver never runs out of work. */
function keepAhead({ nic, progress }, meter) {
  const ahead = () => Atomics.load(progress, OFFERED) - meter.packets;
  // The burst in hand, and a part of one, are not yet posted again.
  const full = nic.info.rxRingSize - 2 * BURST;
  const isFull = () => ahead() >= full;
  return () => ahead() < 2 * BURST && waitUntil(meter, isFull);
}

/** The two plain cases, on a rig that is open already. */
export const startOn = {
  rx({ nic }, size) {
    const meter = { packets: 0 };
    checkBursts(nic, size, meter);
    return meter;
  },

  tx(rig, size) {
    const [queue] = rig.nic.tx;
    const frames = Array.from({ length: FLOWS }, (_, flow) => udpFrame(size, flow));
    const wordsEach = size > SHORT_FRAME ? 0 : size / 8;
    const words = new Float64Array(Uint8Array.from(frames.flatMap((frame) => [...frame])).buffer);
    let next = 0;
    const write = (burst) => {
      const { bytes, view } = burst;
      for (let count = 0; count < BURST; count++) {
        const offset = burst.add(size);
        if (offset < 0) return;
        const flow = next & (FLOWS - 1);
        if (size > SHORT_FRAME) bytes.set(frames[flow], offset);
        for (let word = 0; word < wordsEach; word++)
          view.setFloat64(offset + 8 * word, words[flow * wordsEach + word], true);
        writeNumber(view, offset, next++);
      }
    };
    queue.credit$.subscribe(() => {
      for (let bursts = 0; bursts < 8 && queue.sendBurst(write) > 0; bursts++);
    });
    return {
      get packets() {
        return Atomics.load(rig.progress, CARRIED);
      },
    };
  },
};

/** Calls `write` for each burst, once `onBurst` has had it. A wrapper would change what V8 inlines. */
async function forwardWith({ size, ...device }, onBurst, write) {
  const rig = await openRig(device, { size, sends: true, hops: 1 });
  const [tx] = rig.nic.tx;
  const meter = { packets: 0, waitedMs: 0 };
  const wait = keepAhead(rig, meter);
  const hasLeft = () => meter.packets - Atomics.load(rig.progress, CARRIED) <= BURST;
  checkBursts(rig.nic, size, meter, (burst) => {
    onBurst(burst);
    if (tx.sendBurst(write) !== burst.count) throw new Error('Not every packet was forwarded.');
    wait();
    if (!hasLeft()) waitUntil(meter, hasLeft);
  });
  return { rig, meter };
}

export const traffic = {
  async rx({ size, flows, ...device }) {
    const rig = await openRig(device, { size, flows, sends: true });
    return { rig, meter: startOn.rx(rig, size) };
  },

  async tx({ size, ...device }) {
    const rig = await openRig(device, { size });
    return { rig, meter: startOn.tx(rig, size) };
  },

  async 'driver-rx'({ size, ...device }) {
    const rig = await openRig(device, { size, sends: true });
    const meter = { packets: 0, waitedMs: 0 };
    const wait = keepAhead(rig, meter);
    checkBursts(rig.nic, size, meter, wait);
    return { rig, meter };
  },

  forward(subject) {
    let received;
    const write = (out) => {
      for (let index = 0; index < received.count; index++) {
        received.bytes(index)[received.offset(index) + HOPS]++;
        out.forward(received, index);
      }
    };
    return forwardWith(subject, (burst) => (received = burst), write);
  },

  /** All the work of `forward`, and a NAT's change of one address and one port. */
  rewrite(subject) {
    const changes = compileRewrite({ from: { ip: '203.0.113.1', port: 40_000 } });
    let received;
    const write = (out) => {
      for (let index = 0; index < received.count; index++) {
        received.bytes(index)[received.offset(index) + HOPS]++;
        if (received.rewrite(index, changes)) out.forward(received, index);
      }
    };
    return forwardWith(subject, (burst) => (received = burst), write);
  },

  async packets({ size, ...device }) {
    const rig = await openRig(device, { size, sends: true });
    const meter = { packets: 0 };
    rig.nic.packets$
      .pipe(
        filter(({ data }) => data.length === size),
        map(({ data }) => numberIn(data, NUMBER)),
      )
      .subscribe((number) => {
        if (number !== meter.packets++) throw outOfPlace(number, meter.packets - 1);
      });
    return { rig, meter };
  },

  /** Timed as `driver-rx` is. The meter counts the packets that were looked at. */
  async filter({ size, ...device }) {
    const rig = await openRig(device, { size, sends: true, rare: true });
    const meter = { packets: 0, waitedMs: 0 };
    const wait = keepAhead(rig, meter);
    await rig.nic.configure({ filter: `udp dst port ${RARE_PORT}` });
    let due;
    rig.nic.packets$.pipe(takeWhile(() => rig.nic.state === 'running')).subscribe(({ data }) => {
      const number = numberIn(data, NUMBER);
      if (number !== (due ?? number) || number % RARE_EVERY !== 0) throw outOfPlace(number, due);
      meter.packets = number;
      due = number + RARE_EVERY;
      wait();
    });
    return { rig, meter };
  },

  /** With `tap`, the host shares its NIC with the kernel, which needs a network namespace. */
  async udp({ size, tap, ...device }) {
    // The host sends ARP, which has no number.
    const rig = await openRig(device, { size, sends: true, unchecked: true });
    const address = `${HOST.ip}/24`;
    const host = await openHost(rig.nic, tap ? { tap } : { address });
    if (tap) execFileSync('ip', ['address', 'add', address, 'dev', tap]);
    // Reading the configuration takes in the new address before the first datagram comes.
    if (host.config === undefined) throw new Error('The host has no address.');
    const meter = { packets: 0 };
    // Datagrams that came while the TAP was being opened are gone, so the first can have any number.
    let first;
    host.udp(HOST.port).datagrams$.subscribe(({ data }) => {
      const number = numberIn(data, NUMBER - UDP_PAYLOAD);
      const due = (first ??= number) + meter.packets++;
      if (number !== due || data.length !== size - UDP_PAYLOAD) throw outOfPlace(number, due);
    });
    return { rig, meter };
  },
};
