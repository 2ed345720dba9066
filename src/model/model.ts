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
  /** The network that the device is plugged into. Default: `loopback`. */
  readonly wire?: WireName | WireFactory | undefined;
  /** A replacement for the system clock, such as a `VirtualClock`. */
  readonly clock?: Clock | undefined;
}

export interface ModelControls extends AsyncDisposable {
  /** Each frame that leaves on the wire. */
  readonly sent$: Observable<Uint8Array>;
  /** The first 1000 protocol violations by the driver. */
  readonly violations: readonly Violation[];
  /** Bad driver practice that the real device also tolerates: the first case of each kind. */
  readonly warnings: readonly Warning[];
  /**
   * Resolves when a finite wire has put its last frame in an RX queue, and rejects if the wire
   * fails. Otherwise it never settles. Awaiting it is optional.
   */
  readonly wireEnded: Promise<void>;
  /** Pauses or resumes a wire that can wait, such as a file. A held wire delivers nothing. */
  holdWire(held: boolean): void;
  /** Delivers a frame as if from the wire. With no buffer posted, it is dropped and counted. */
  inject(frame: Uint8Array): void;
  fault(fault: Fault): void;
  stats(): ModelStats;
  /** Unplugs the device, and frees what its wire or thread holds. Close the NIC first. */
  close(): Promise<void>;
}

/** A software gVNIC. Pass it to `openNic`. */
export interface Model extends ModelControls, Pluggable {}

/** Makes a software gVNIC that runs on this thread. */
export function createModel(options: ModelOptions = {}): Model {
  return modelOf(createCore(options));
}

export function modelOf(core: ModelCore): Model {
  const host = new ModelHost(core.context.spec, {
    device: core.device,
    newMemory: (size) => new Uint8Array(size),
    map: (address, bytes) => core.map(address, bytes),
    free: (address, size) => core.free(address, size),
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
