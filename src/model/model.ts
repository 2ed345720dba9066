import type { Observable } from 'rxjs';
import { isBytes } from '../util/bytes.js';
import { checkChoice } from '../util/checks.js';
import { systemClock, type Clock } from '../util/clock.js';
import { disposable } from '../util/disposable.js';
import { GvnicError } from '../util/errors.js';
import type { Pluggable } from '../hw/bus.js';
import { ModelHost } from './bus.js';
import { ModelCore, type ModelStats } from './core.js';
import { checkFault, type Fault } from './faults.js';
import { resolveSpec, type ModelDeviceOptions } from './options.js';
import type { Violation, Warning } from './violation.js';
import { builtInWires, type WireFactory, type WireName } from './wire.js';

/** The options of `createModel`: the device to imitate, its wire and its clock. */
export interface ModelOptions extends ModelDeviceOptions {
  /**
   * The network that the device is plugged into: a built-in wire's name, the result of a function
   * such as `openWire`, or a wire of your own. Default: `loopback`.
   */
  readonly wire?: WireName | WireFactory | undefined;
  /** The clock for the model's timers, such as a `VirtualClock`. Default: the system clock. */
  readonly clock?: Clock | undefined;
}

/** The members that every model has, whether it runs in this process or is served on a socket. */
export interface ModelControls extends AsyncDisposable {
  /** Emits each frame that leaves on the wire. */
  readonly sent$: Observable<Uint8Array>;
  /** The first 1000 protocol violations by the driver. */
  readonly violations: readonly Violation[];
  /** The first warning of each kind. A warning reports a driver's bad practice or a stall. */
  readonly warnings: readonly Warning[];
  /**
   * Resolves when a finite wire, such as a file, has put its last frame in an RX queue. Rejects if
   * the wire fails. Otherwise the promise never settles. Awaiting it is optional.
   */
  readonly wireEnded: Promise<void>;
  /** Pauses (true) or resumes (false) a wire that can wait, such as a file. */
  holdWire(held: boolean): void;
  /**
   * Delivers a frame as if it came from the wire. If no RX buffer is posted, the device drops the
   * frame and counts the drop. Throws `invalid-frame` unless `frame` is a Uint8Array.
   */
  inject(frame: Uint8Array): void;
  /** Injects a fault into the device. Throws `invalid-option` if the fault is not valid. */
  fault(fault: Fault): void;
  /** Returns the device's counters. */
  stats(): ModelStats;
  /** Unplugs the device, and frees what its wire or thread holds. Close the NIC first. */
  close(): Promise<void>;
}

/** A software gVNIC. Pass it to `openNic`. */
export interface Model extends ModelControls, Pluggable {}

/**
 * Creates a software gVNIC that runs on this thread. Pass the result to `openNic`. Throws
 * `invalid-option` for a bad option, and passes on any error from plugging in the wire.
 */
export function createModel(options: ModelOptions = {}): Model {
  return modelOf(createCore(options));
}

export function modelOf(core: ModelCore): Model {
  const host = new ModelHost(core.context.spec, {
    device: core.device,
    openMemory: () => ({ allocate: (size) => new Uint8Array(size), free() {} }),
    map: (address, bytes) => core.map(address, bytes),
    unmap: (address, size) => core.free(address, size),
  });
  // An interrupt never arrives inside the register write that caused it.
  core.onInterrupt = (vector) => queueMicrotask(() => host.interrupt(vector));
  return { ...controlsOf(core), connect: () => host.connect() };
}

export function controlsOf(core: ModelCore): ModelControls {
  return disposable({
    sent$: core.port.sent$.asObservable(),
    violations: core.violations,
    warnings: core.warnings,
    wireEnded: core.port.outcome.promise,
    holdWire: (held: boolean) => core.port.hold(held),
    inject: (frame: Uint8Array) => core.inject(checkedFrame(frame)),
    fault(fault: Fault) {
      checkFault(fault);
      core.fault(fault);
    },
    stats: () => core.stats(),
    close: async () => core.close(),
  });
}

export function createCore(options: ModelOptions): ModelCore {
  const { wire = 'loopback', clock = systemClock } = options;
  const spec = resolveSpec(options, ['wire', 'clock']);
  return new ModelCore(spec, typeof wire === 'function' ? wire : builtInWire(wire), clock);
}

export function builtInWire(name: WireName): WireFactory {
  return builtInWires[checkChoice('wire', name, Object.keys(builtInWires) as WireName[])];
}

export function checkedFrame(frame: Uint8Array): Uint8Array {
  if (isBytes(frame)) return frame;
  throw new GvnicError('invalid-frame', "inject takes a Uint8Array, such as a packet's data.");
}
