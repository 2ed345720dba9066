// The device's thread. It spins while there is work, as hardware would, and sleeps when idle.
import {
  parentPort,
  receiveMessageOnPort,
  workerData,
  type MessagePort,
} from 'node:worker_threads';
import type { Subscription } from 'rxjs';
import { systemClock } from '../../util/clock.js';
import type { GvnicError } from '../../util/errors.js';
import { Fifo } from '../../util/fifo.js';
import { MSIX_CONTROL } from '../config-space.js';
import { ModelCore } from '../core.js';
import type { Fault } from '../faults.js';
import { builtInWire } from '../model.js';
import type { DeviceSpec } from '../options.js';
import { loadKernel, type WasmMemory } from '../simd/kernel.js';
import type { Wire, WireFactory, WireModule, WireName, WirePort, WireText } from '../wire.js';
import { openWire } from '../wires/text.js';
import { noteFreed } from './freed-memory.js';
import { Mailbox, request, type MailboxHandler } from './mailbox.js';

export interface WorkerSetup {
  readonly spec: DeviceSpec;
  readonly wire: WireName | WireText | (WireModule & { readonly module: string });
  readonly mailbox: SharedArrayBuffer;
  readonly calls: MessagePort;
  /** The memory of the wire's frames, and of the first driver's DMA. */
  readonly memory: WasmMemory | undefined;
}

type WireFailure = Pick<GvnicError, 'code' | 'message'>;

/** A message from the device's thread: an interrupt vector, sent frames, or a change of state. */
export type DeviceNotice = number | Uint8Array[] | WireFailure | 'wire-ended' | 'ready' | 'closed';

/** How long the thread spins idle before it sleeps, and how long it spins between timer runs. */
const IDLE_SPIN_MS = 0.2;
const SLICE_MS = 1;
const SPINS_PER_CLOCK_READ = 32;

const setup = workerData as WorkerSetup;
/** The main thread's mailbox, followed by one for each of the driver's workers. */
let mailboxes = [new Mailbox(setup.mailbox)];
const ports = new Map<number, MessagePort>();
/** The worker port that receives each vector's interrupts. Other vectors go to the main thread. */
let routes: (MessagePort | undefined)[] = [];
const notify = (notice: DeviceNotice): void => parentPort!.postMessage(notice);
const tasks = new Fifo<() => void>();
let awake = false;

function wake(): void {
  if (!awake) setImmediate(spin);
  awake = true;
}

function defer(task: () => void): void {
  tasks.push(task);
  wake();
}

async function loadWire(): Promise<WireFactory> {
  const { wire } = setup;
  if (typeof wire === 'string') return builtInWire(wire);
  if ('text' in wire) return openWire(wire.text, { mtu: wire.mtu, offloads: wire.offloads });
  const loaded = (await import(wire.module)) as {
    default: (port: WirePort, data: unknown) => Wire;
  };
  return (port) => loaded.default(port, wire.data);
}

const core = new ModelCore(
  setup.spec,
  await loadWire(),
  { ...systemClock, defer },
  loadKernel(setup.memory),
);
const { device } = core;
let dmaBuffer = setup.memory?.buffer;
let watcher: Subscription | undefined;
let sentFrames: Uint8Array[] = [];

function forwardSent(frame: Uint8Array): void {
  if (sentFrames.push(frame) > 1) return;
  queueMicrotask(() => {
    notify(sentFrames);
    sentFrames = [];
  });
}

/**
 * The requests that are too large for the mailbox. Each travels by message port and has one reply,
 * and a mailbox entry keeps its place in the order.
 */
const calls = {
  /** Each driver after the first has a new memory. */
  useMemory(memory: WasmMemory) {
    const kernel = loadKernel(memory);
    if (kernel) core.port.useKernel(kernel);
    dmaBuffer = memory.buffer;
  },
  /** Maps a part of the current driver's memory. */
  mapPart: (address: number, offset: number, size: number) =>
    core.map(address, new Uint8Array(dmaBuffer!, offset, size)),
  map: (address: number, bytes: Uint8Array) => core.map(address, bytes),
  free(address: number, size: number) {
    core.free(address, size);
    noteFreed(size);
  },
  inject: (frame: Uint8Array) => core.inject(frame),
  fault: (fault: Fault) => core.fault(fault),
  holdWire: (held: boolean) => core.port.hold(held),
  stats: () => core.stats(),
  violations: () => core.violations,
  warnings: () => core.warnings,
  /** Adds a driver worker thread, which is served until the other end of its port closes. */
  addThread(id: number, buffer: SharedArrayBuffer, port: MessagePort) {
    const mailbox = new Mailbox(buffer);
    mailboxes = [...mailboxes, mailbox];
    ports.set(id, port);
    port.on('message', wake).on('close', () => {
      mailboxes = mailboxes.filter((other) => other !== mailbox);
      ports.delete(id);
    });
  },
  route(id: number, vector: number) {
    routes[vector] = ports.get(id);
  },
  watchWire(on: boolean) {
    watcher?.unsubscribe();
    watcher = on ? core.port.sent$.subscribe(forwardSent) : undefined;
  },
  close() {
    // Notify after any frames that are still being posted, so the main thread gets them all.
    setImmediate(() => notify('closed'));
    core.close();
  },
};

export type WorkerCalls = typeof calls;

function answerCall(): void {
  const { name, args } = receiveMessageOnPort(setup.calls)!.message;
  setup.calls.postMessage(Reflect.apply(calls[name as keyof WorkerCalls], undefined, args));
}

/** Writes config space. A write to the MSI-X control register also clears the interrupt routes. */
function writeConfig(offset: number, width: number, value: number): void {
  if (offset === MSIX_CONTROL) routes = [];
  device.writeConfig(offset, width, value);
}

const handler: MailboxHandler = (kind, bar, offset, width, value) => {
  if (kind === request.write) device.write(bar, offset, width, value);
  else if (kind === request.read) return device.read(bar, offset, width);
  else if (kind === request.readConfig) return device.readConfig(offset, width);
  else if (kind === request.writeConfig) writeConfig(offset, width, value);
  else answerCall();
  return 0;
};

function spin(): void {
  const start = performance.now();
  let now = start;
  let lastBusy = start;
  while (now - start < SLICE_MS) {
    let busy = false;
    for (let round = 0; round < SPINS_PER_CLOCK_READ; round++) {
      for (const mailbox of mailboxes) if (mailbox.serve(handler)) busy = true;
      if (tasks.length > 0) busy = true;
      tasks.shift()?.();
    }
    now = performance.now();
    if (busy) lastBusy = now;
    else if (now - lastBusy > IDLE_SPIN_MS && mailboxes.every((mailbox) => mailbox.fallAsleep())) {
      awake = false;
      return;
    }
  }
  setImmediate(spin);
}

core.onInterrupt = (vector) => (routes[vector] ?? parentPort!).postMessage(vector);
// If this thread throws, the main thread may be blocked on its mailbox, and cannot hear the news.
process.on('exit', () => mailboxes.forEach((mailbox) => mailbox.close()));
parentPort!.on('message', wake);
wake();
notify('ready');
core.port.outcome.promise.then(
  () => notify('wire-ended'),
  ({ code, message }: GvnicError) => notify({ code, message }),
);
