// Each case opens a rig, starts traffic through the public API, and returns the rig and a meter.
// bench/dpdk/traffic.c does the same work on each packet. Change the two files together.
import { execFileSync } from 'node:child_process';
import { openHost } from 'gvnic/host';
// An earlier commit may lack `compileRewrite`, and a named import would fail every case there.
import * as packet from 'gvnic/packet';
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
import { keepRxAhead, keepTxShort, keepTxWindow, STEP } from './pacing.js';
import { openRig } from './rig.js';
import { CARRIED, RARE_EVERY, RARE_PORT, wireOf } from './wire.js';

/** A sender yields to the event loop after this many bursts. */
const BURSTS_PER_TURN = 8;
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

/** Returns a callback for `sendBurst` that writes the next numbered frames, each of them whole. */
function burstWriter(size) {
  const frames = Array.from({ length: FLOWS }, (_, flow) => udpFrame(size, flow));
  const wordsEach = size > SHORT_FRAME ? 0 : size / 8;
  const words = new Float64Array(Uint8Array.from(frames.flatMap((frame) => [...frame])).buffer);
  let next = 0;
  return (burst) => {
    const { bytes, view } = burst;
    for (let count = 0; count < STEP; count++) {
      const offset = burst.add(size);
      if (offset < 0) return;
      const flow = next & (FLOWS - 1);
      if (size > SHORT_FRAME) bytes.set(frames[flow], offset);
      for (let word = 0; word < wordsEach; word++)
        view.setFloat64(offset + 8 * word, words[flow * wordsEach + word], true);
      writeNumber(view, offset, next++);
    }
  };
}

function sendBursts(nic, size, afterBurst) {
  const [queue] = nic.tx;
  const write = burstWriter(size);
  queue.credit$.subscribe(() => {
    for (let bursts = 0; bursts < BURSTS_PER_TURN; bursts++) {
      const count = queue.sendBurst(write);
      if (count === 0) return;
      afterBurst?.(count);
    }
  });
}

/** The two plain cases, on a rig that is open already. */
export const startOn = {
  rx({ nic }, size) {
    const meter = { packets: 0 };
    checkBursts(nic, size, meter);
    return meter;
  },

  tx({ nic, progress }, size) {
    sendBursts(nic, size);
    return {
      get packets() {
        return Atomics.load(progress, CARRIED);
      },
    };
  },
};

/** The cases that time the driver alone poll a device folder, as DPDK does. */
const openPolledRig = (device, wire) => openRig({ polled: true, ...device }, wire);

/** Calls `write` for each burst, once `onBurst` has had it. A wrapper would change what V8 inlines. */
async function forwardWith({ size, ...device }, onBurst, write) {
  const rig = await openPolledRig(device, wireOf('forward', size));
  const [tx] = rig.nic.tx;
  const meter = { packets: 0, waitedMs: 0 };
  const [waitForRx, waitForTx] = [keepRxAhead(rig, meter), keepTxShort(rig, meter)];
  checkBursts(rig.nic, size, meter, (burst) => {
    onBurst(burst);
    if (tx.sendBurst(write) !== burst.count) throw new Error('Not every packet was forwarded.');
    waitForRx();
    waitForTx();
  });
  return { rig, meter };
}

export const traffic = {
  async rx({ size, flows, ownArrays, ...device }) {
    const rig = await openRig(device, { ...wireOf('rx', size), flows, ownArrays });
    return { rig, meter: startOn.rx(rig, size) };
  },

  /** The wire keeps each frame in an array of its own, which the model's kernel cannot read. */
  'rx-arrays': (subject) => traffic.rx({ ...subject, ownArrays: true }),

  async tx({ size, ...device }) {
    const rig = await openRig(device, wireOf('tx', size));
    return { rig, meter: startOn.tx(rig, size) };
  },

  async 'driver-rx'({ size, ...device }) {
    const rig = await openPolledRig(device, wireOf('driver-rx', size));
    const meter = { packets: 0, waitedMs: 0 };
    checkBursts(rig.nic, size, meter, keepRxAhead(rig, meter));
    return { rig, meter };
  },

  async 'driver-tx'({ size, ...device }) {
    const rig = await openPolledRig(device, wireOf('driver-tx', size));
    const meter = { packets: 0, waitedMs: 0 };
    const wait = keepTxWindow(rig, meter);
    sendBursts(rig.nic, size, (count) => {
      meter.packets += count;
      wait(count);
    });
    return { rig, meter };
  },

  forward(subject) {
    let received;
    const write = (out) => {
      for (let index = 0; index < received.count; index++)
        received.bytes(index)[received.offset(index) + HOPS]++;
      // An earlier commit may lack `forwardAll`.
      if (out.forwardAll) out.forwardAll(received);
      else for (let index = 0; index < received.count; index++) out.forward(received, index);
    };
    return forwardWith(subject, (burst) => (received = burst), write);
  },

  /** All the work of `forward`, and a NAT's change of one address and one port. */
  rewrite(subject) {
    if (!packet.compileRewrite) throw new Error('gvnic/packet has no compileRewrite.');
    const changes = packet.compileRewrite({ from: { ip: '203.0.113.1', port: 40_000 } });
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
    const rig = await openPolledRig(device, { size, sends: true, rare: true });
    const meter = { packets: 0, waitedMs: 0 };
    const wait = keepRxAhead(rig, meter);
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
