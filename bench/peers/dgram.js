// node:dgram on loopback, between two threads on the same two cores.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { cores, pinTo } from '../support/cores.js';
import { outOfPlace, UDP_PAYLOAD } from '../support/frames.js';
import { roundTrips, warmUp } from '../support/sampling.js';

const LOOPBACK = '127.0.0.1';
/** Datagrams on their way. Few enough for the socket's buffer, so that none is lost. */
const WINDOW = 128;

async function farEnd({ port, echo, size, received, core }) {
  pinTo(core);
  const socket = createSocket('udp4');
  await new Promise((connected) => socket.connect(port, LOOPBACK, connected));
  if (echo) return socket.on('message', (data) => socket.send(data)).send('ready');
  let next = 0;
  const pump = () => {
    while (next - Atomics.load(received, 0) < WINDOW) {
      const data = Buffer.allocUnsafe(size - UDP_PAYLOAD).fill(0x5a);
      data.writeInt32LE(next++);
      socket.send(data);
      if (next % WINDOW === 0) break;
    }
    setImmediate(pump);
  };
  return pump();
}

async function count(socket, received) {
  const meter = { packets: 0 };
  socket.on('message', (data) => {
    if (data.readInt32LE() !== meter.packets) throw outOfPlace(data.readInt32LE(), meter.packets);
    received[0] = ++meter.packets;
  });
  await warmUp(meter, 50_000);
  return meter;
}

async function latency(socket, size) {
  const [, { port }] = await once(socket, 'message');
  await new Promise((connected) => socket.connect(port, LOOPBACK, connected));
  const data = Buffer.alloc(size - UDP_PAYLOAD);
  return roundTrips(
    (number) => (data.writeInt32LE(number), socket.send(data)),
    (onAnswer) => socket.on('message', (answer) => onAnswer(answer.readInt32LE())),
  );
}

async function open({ size, echo }) {
  const socket = createSocket('udp4').bind(0, LOOPBACK);
  await once(socket, 'listening');
  const received = new Int32Array(new SharedArrayBuffer(4));
  const setup = { port: socket.address().port, echo, size, received, core: cores?.model };
  const worker = new Worker(new URL(import.meta.url), { workerData: setup });
  pinTo(cores?.driver);
  return { socket, received, close: () => worker.terminate().then(() => socket.close()) };
}

export async function start({ size }) {
  const { socket, received, close } = await open({ size });
  return { meter: await count(socket, received), close };
}

export default async function roundTrip({ size }) {
  const { socket, close } = await open({ size, echo: true });
  return latency(socket, size).finally(close);
}

if (!isMainThread) await farEnd(workerData);
