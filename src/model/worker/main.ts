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
import { builtInWire } from '../model.js';
import type { Wire, WireFactory, WirePort } from '../wire.js';
import { openWire } from '../wires/text.js';
import { Mailbox, request, type MailboxHandler } from './mailbox.js';
import type { WorkerCall, DeviceNotice, WorkerSetup } from './messages.js';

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

const core = new ModelCore(setup.spec, await loadWire(), { ...systemClock, defer });
const { device } = core;
let watcher: Subscription | undefined;
let sentFrames: Uint8Array[] = [];

function forwardSent(frame: Uint8Array): void {
  if (sentFrames.push(frame) > 1) return;
  queueMicrotask(() => {
    notify(sentFrames);
    sentFrames = [];
  });
}

function addThread({ id, mailbox: buffer, port }: WorkerCall & { name: 'addThread' }): void {
  const mailbox = new Mailbox(buffer);
  mailboxes = [...mailboxes, mailbox];
  ports.set(id, port);
  port.on('message', wake).on('close', () => {
    mailboxes = mailboxes.filter((other) => other !== mailbox);
    ports.delete(id);
  });
}

function perform(call: WorkerCall): unknown {
  switch (call.name) {
    case 'map':
      return core.map(call.address, call.bytes);
    case 'free':
      return core.free(call.address, call.size);
    case 'inject':
      return core.inject(call.frame);
    case 'fault':
      return core.fault(call.fault);
    case 'addThread':
      return addThread(call);
    case 'route':
      routes[call.vector] = ports.get(call.id);
      return undefined;
    case 'watchWire':
      watcher?.unsubscribe();
      watcher = call.on ? core.port.sent$.subscribe(forwardSent) : undefined;
      return undefined;
    case 'holdWire':
      return core.port.hold(call.on);
    case 'stats':
      return core.stats();
    case 'violations':
      return core.violations;
    case 'warnings':
      return core.warnings;
    case 'close':
      // Notify after any frames that are still being posted, so the main thread gets them all.
      setImmediate(() => notify('closed'));
      return core.close();
  }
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
  else setup.calls.postMessage(perform(receiveMessageOnPort(setup.calls)!.message as WorkerCall));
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
parentPort!.on('message', wake);
wake();
notify('ready');
core.port.outcome.promise.then(
  () => notify('wire-ended'),
  ({ code, message }: GvnicError) => notify({ code, message }),
);
