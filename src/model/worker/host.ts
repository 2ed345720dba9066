import { once } from 'node:events';
import { MessageChannel, MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { Observable, share, Subject } from 'rxjs';
import { allOnes } from '../../util/bytes.js';
import { disposable } from '../../util/disposable.js';
import { GvnicError, toError } from '../../util/errors.js';
import { packageFile } from '../../util/package-file.js';
import type { BusShare } from '../../hw/bus.js';
import { addExitHook } from '../../platform/os/exit-hooks.js';
import { ModelHost } from '../bus.js';
import { checkFault } from '../faults.js';
import { builtInWire, checkedFrame, type Model } from '../model.js';
import { resolveSpec, type ModelDeviceOptions } from '../options.js';
import { WireOutcome, type WireModule, type WireName, type WireText } from '../wire.js';
import { noteFreed } from './freed-memory.js';
import { Mailbox, request } from './mailbox.js';
import type { DeviceNotice, WorkerCalls, WorkerSetup } from './main.js';
import { SharedHostMemory } from './shared-memory.js';
import type { ModelLink } from './thread.js';

/** The options of `createWorkerModel`. */
export interface WorkerModelOptions extends ModelDeviceOptions {
  /** The network that the device is plugged into. Default: `loopback`. */
  readonly wire?: WireName | WireModule | WireText | undefined;
}

export async function startWorkerModel(options: WorkerModelOptions): Promise<Model> {
  const spec = resolveSpec(options, ['wire']);
  const { wire = 'loopback' } = options;
  if (typeof wire !== 'object') builtInWire(wire);
  const isText = typeof wire === 'object' && 'text' in wire;
  const entry = packageFile('model/worker/main.js', "The model's thread");
  const mailbox = new Mailbox();
  const { port1: calls, port2 } = new MessageChannel();
  let memory = new SharedHostMemory();
  const workerData: WorkerSetup = {
    spec,
    wire: typeof wire === 'object' && !isText ? { ...wire, module: String(wire.module) } : wire,
    mailbox: mailbox.buffer,
    calls: port2,
    memory: memory.wasm,
  };
  // Clear `execArgv`: the parent's flags, such as --input-type, may not suit a worker's file.
  const worker = new Worker(entry, { workerData, transferList: [port2], execArgv: [] });
  const outcome = new WireOutcome();
  // Listen from the start, because a wire can end before the thread's first message is read.
  worker.on('message', (notice: DeviceNotice) => {
    if (notice === 'wire-ended') outcome.settle();
    else if (typeof notice === 'object' && !Array.isArray(notice))
      outcome.settle(new GvnicError(notice.code, notice.message));
  });
  await once(worker, 'message').catch((error: unknown) => {
    // An error loses its class when it crosses threads, so rebuild it.
    const { name, code, message } = error as GvnicError;
    if (isText && name === 'GvnicError') throw new GvnicError(code, message);
    throw new GvnicError(
      'no-device',
      `The model's thread did not start: ${toError(error).message}`,
      { cause: error },
    );
  });

  /** False once the thread is gone. The device then reads as removed, and keeps its last stats. */
  let alive = true;
  const post = (kind: number, bar = 0, offset = 0, width = 0, value = 0): void => {
    if (alive && mailbox.post(kind, bar, offset, width, value)) worker.postMessage(0);
  };
  const postAndWait = (kind: number, bar?: number, offset?: number, width = 4): number => {
    post(kind, bar, offset, width);
    const answer = alive ? mailbox.answer() : undefined;
    alive = answer !== undefined;
    return answer ?? allOnes(width);
  };
  const call = <Name extends keyof WorkerCalls>(
    name: Name,
    ...args: Parameters<WorkerCalls[Name]>
  ): ReturnType<WorkerCalls[Name]> | undefined => {
    const ports = (args as unknown[]).filter((arg) => arg instanceof MessagePort);
    if (alive) calls.postMessage({ name, args }, ports);
    postAndWait(request.call);
    return alive ? receiveMessageOnPort(calls)?.message : undefined;
  };
  let stats = call('stats')!;
  let violations: Model['violations'] = [];
  let warnings: Model['warnings'] = [];
  const readStats = () => (stats = call('stats') ?? stats);
  const readViolations = () => (violations = call('violations') ?? violations);
  const readWarnings = () => (warnings = call('warnings') ?? warnings);

  let threads = 0;
  /** The mailboxes of the driver's workers, which must not wait for a thread that has ended. */
  const workerMailboxes = new Set<Mailbox>();
  worker.once('exit', () => {
    for (const each of workerMailboxes) each.close();
  });
  const shareWithThread = (): BusShare => {
    const id = ++threads;
    const { port1: port, port2: farEnd } = new MessageChannel();
    const own = new Mailbox();
    workerMailboxes.add(own);
    if (!alive) own.close();
    const data: ModelLink = { mailbox: own.buffer, port };
    call('addThread', id, data.mailbox, farEnd);
    return {
      link: { module: new URL('thread.js', entry).href, data },
      transfer: [port],
      route: (vector) => (call('route', id, vector), vector),
      close() {
        workerMailboxes.delete(own);
        port.close();
      },
    };
  };

  let drivers = 0;
  const host = new ModelHost(spec, {
    share: shareWithThread,
    device: {
      readConfig: (offset, width) => postAndWait(request.readConfig, 0, offset, width),
      writeConfig: (offset, width, value) => post(request.writeConfig, 0, offset, width, value),
      read: (bar, offset, width) => postAndWait(request.read, bar, offset, width),
      write: (bar, offset, width, value) => post(request.write, bar, offset, width, value),
    },
    openMemory() {
      if (drivers++ === 0) return memory;
      memory = new SharedHostMemory();
      if (memory.wasm) call('useMemory', memory.wasm);
      return memory;
    },
    map(address, bytes) {
      // A posted view arrives with a new buffer object, which the kernel's would not be equal to.
      if (memory.holds(bytes)) call('mapPart', address, bytes.byteOffset, bytes.length);
      else call('map', address, bytes);
    },
    unmap(address, size) {
      call('free', address, size);
      noteFreed(size);
    },
  });

  const sent = new Subject<Uint8Array>();
  const exited = new Promise<void>((resolve) => worker.once('exit', () => resolve()));
  worker.on('message', (notice: DeviceNotice) => {
    if (typeof notice === 'number') host.interrupt(notice);
    else if (notice === 'closed') void worker.terminate();
    else if (Array.isArray(notice)) for (const frame of notice) sent.next(frame);
  });
  worker.on('error', (error) => {
    alive = false;
    sent.error(error);
    const message = `The model's thread failed, and its wire with it: ${error.message}`;
    outcome.settle(new GvnicError('device-removed', message, { cause: error }));
  });
  // An open NIC keeps the process alive by itself. An idle model must not.
  worker.unref();
  // A worker thread gets no signals or exit event, so this thread makes sure a TAP is restored.
  const hasTap = isText && wire.text.startsWith('tap:');
  const cancelExitHook = hasTap ? addExitHook(() => call('close')) : undefined;

  return disposable<Omit<Model, keyof AsyncDisposable>>({
    connect: () => host.connect(),
    sent$: new Observable<Uint8Array>((subscriber) => {
      call('watchWire', true);
      subscriber.add(() => call('watchWire', false));
      return sent.subscribe(subscriber);
    }).pipe(share()),
    get violations() {
      return readViolations();
    },
    get warnings() {
      return readWarnings();
    },
    wireEnded: outcome.promise,
    holdWire: (on) => call('holdWire', on),
    inject: (frame) => call('inject', new Uint8Array(checkedFrame(frame))),
    fault(fault) {
      checkFault(fault);
      call('fault', fault);
    },
    stats: readStats,
    async close() {
      readStats();
      readViolations();
      readWarnings();
      worker.ref();
      if (alive) call('close');
      else void worker.terminate();
      alive = false;
      cancelExitHook?.();
      await exited;
      sent.complete();
    },
  });
}
