// What the main thread and a worker can ask of each other. No call is on the packet path.
import type { MessagePort } from 'node:worker_threads';
import type { ThreadLink } from '../hw/bus.js';
import type { ResolvedConfig } from '../hw/control/config.js';
import type { Tuning } from '../hw/control/session.js';
import type { TxLimits, TxSegment } from '../hw/datapath/frames.js';
import type { PairDescription } from '../hw/datapath/queue-pair.js';
import type { SharedRegion } from '../hw/memory/dma.js';
import type { HoldEvent, ResetCause } from '../machines/events.js';
import type { NicInfo } from '../nic/info.js';
import type { PairSnapshot, ResetCounts } from '../streams/queue.js';
import type { SendResult } from '../streams/tx/send.js';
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
  /** Shared words, at the places that `word` names. */
  readonly words: Int32Array;
}

/** The worker sets `heartbeat` to 1 as its event loop turns, and counts the values that it emits. */
export const word = { heartbeat: 0, valuesEmitted: 1 } as const;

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
  /** Sends frames for a main thread that has no queue. Each frame is a list of segments. */
  transmit(nic: number, frames: TxSegment[][]): Promise<SendResult[]>;
  /** Resolves when the worker has room for another message. */
  message(value: unknown): Promise<void>;
  end(): void;
}

/** The methods of the main thread. */
export interface MainCalls {
  loaded(): void;
  /** Describes an uncaught exception, since only an `Error` keeps its message between threads. */
  throwing(description: string): void;
  /** Resolves when `values$` has emitted the last of the values. */
  values(values: unknown[]): Promise<void>;
  /** The worker has opened a host, whose main half is to be served on `port`. */
  openHost(nic: number, port: MessagePort, options: object): void;
  snapshots(nic: number, pairs: ReadonlyMap<number, PairSnapshot>): void;
  hold(nic: number, event: HoldEvent): void;
  fault(nic: number, epoch: number, cause: ResetCause, error: PlainError): void;
}
