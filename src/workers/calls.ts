// What the main thread and a worker can ask of each other. No call is made for a packet.
import type { MessagePort } from 'node:worker_threads';
import type { ThreadLink } from '../hw/bus.js';
import type { ResolvedConfig } from '../hw/control/config.js';
import type { Tuning } from '../hw/control/session.js';
import type { TxLimits } from '../hw/datapath/frames.js';
import type { PairDescription } from '../hw/datapath/queue-pair.js';
import type { SharedRegion } from '../hw/memory/dma.js';
import type { HoldEvent, ResetCause } from '../machines/events.js';
import type { NicInfo } from '../nic/info.js';
import type { PairSnapshot, ResetCounts } from '../streams/queue.js';
import type { PlainError } from '../util/errors.js';

/** A worker's `workerData`. */
export interface WorkerSetup {
  readonly name: string;
  readonly index: number;
  readonly module: string;
  readonly data: unknown;
  readonly core: number | undefined;
  readonly nics: readonly NicSetup[];
  /** The channel is not `parentPort`, which is left to the application. */
  readonly port: MessagePort;
  /** The worker sets this shared word to 1 for as long as its event loop turns. */
  readonly heartbeat: Int32Array;
}

export interface NicSetup {
  readonly pairs: readonly number[];
  readonly status: NicStatus;
  readonly limits: TxLimits;
  readonly txTimeoutMs: number;
  readonly link: ThreadLink;
  readonly counters: SharedArrayBuffer;
}

/** All that can change without new rings. It is sent whole, and may be applied any number of times. */
export interface NicStatus {
  readonly info: NicInfo;
  /** This is undefined from each start of the device until the device has reported its link. */
  readonly link: boolean | undefined;
  readonly tuning: Tuning | undefined;
}

export interface Attachment {
  /** The worker may use these rings for as long as the shared `epoch` has this value. */
  readonly epoch: number;
  readonly pairs: readonly PairDescription[];
  readonly config: ResolvedConfig;
  readonly regions: readonly SharedRegion[];
  /** For each vector, its handle for `ThreadBus.interrupts`. It is empty if the driver polls. */
  readonly interrupts: ReadonlyMap<number, number>;
}

/** The methods of a worker. `nic` is a position in `WorkerSetup.nics`. */
export interface WorkerCalls {
  update(nic: number, status: NicStatus): void;
  attach(nic: number, attachment: Attachment): void;
  check(nic: number): void;
  finishInFlight(nic: number): Promise<unknown>;
  stop(nic: number): void;
  /** `pools` has the bus address of each pool in which the worker still has packets or bursts. */
  retire(nic: number): { counts: ResetCounts; pools: number[] };
  refuse(nic: number, error: PlainError | undefined): void;
  end(): void;
}

/** The methods of the main thread. */
export interface MainCalls {
  loaded(): void;
  /** Resolves when `values$` has emitted the last of the values. */
  values(values: unknown[]): Promise<void>;
  snapshots(nic: number, pairs: ReadonlyMap<number, PairSnapshot>): void;
  hold(nic: number, event: HoldEvent): void;
  fault(nic: number, epoch: number, cause: ResetCause, error: PlainError): void;
}
