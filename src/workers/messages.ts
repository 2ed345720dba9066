// What the threads tell each other. None of it is sent for a packet.
import type { ThreadLink } from '../hw/bus.js';
import type { ResolvedConfig } from '../hw/control/config.js';
import type { TxLimits } from '../hw/datapath/frames.js';
import type { SharedRegion } from '../hw/memory/dma.js';
import type { PairDescription } from '../hw/datapath/queue-pair.js';
import type { Tuning } from '../hw/control/session.js';
import type { HoldEvent, ResetCause } from '../machines/events.js';
import type { NicInfo } from '../nic/info.js';
import type { ResetCounts, PairSnapshot } from '../streams/queue.js';
import type { ErrorCode } from '../util/errors.js';

export interface ThreadSetup {
  readonly name: string;
  readonly index: number;
  readonly module: string;
  readonly data: unknown;
  readonly core: number | undefined;
  readonly pairs: readonly number[];
  readonly info: NicInfo;
  readonly limits: TxLimits;
  readonly txTimeoutMs: number;
  readonly link: ThreadLink;
  readonly journal: SharedArrayBuffer;
}

export interface Attachment {
  readonly type: 'attach';
  /** The thread may use these rings for as long as the journal's `epoch` is this. */
  readonly epoch: number;
  readonly pairs: readonly PairDescription[];
  readonly config: ResolvedConfig;
  readonly regions: readonly SharedRegion[];
  /** By vector, what the link needs to hear it. Empty when the driver polls. */
  readonly interrupts: ReadonlyMap<number, number>;
  readonly tuning: Tuning;
}

/** An error as it crosses threads, which would lose its code. */
export interface PlainError {
  readonly code: ErrorCode;
  readonly message: string;
}

export type Order =
  | Attachment
  | { readonly type: 'tune'; readonly tuning: Tuning }
  | { readonly type: 'filter'; readonly program: ResolvedConfig['filter']; readonly serial: number }
  | { readonly type: 'link'; readonly up: boolean }
  | { readonly type: 'credit'; readonly values: number }
  | { readonly type: 'check' | 'drain' | 'stop' | 'retire' }
  | { readonly type: 'refuse'; readonly error: PlainError | undefined }
  | { readonly type: 'end'; readonly error: PlainError | undefined };

export type Report =
  | { readonly type: 'ready' | 'attached' | 'drained' }
  | { readonly type: 'filtering'; readonly serial: number }
  | { readonly type: 'snapshots'; readonly pairs: ReadonlyMap<number, PairSnapshot> }
  | { readonly type: 'values'; readonly values: unknown[] }
  | { readonly type: 'hold'; readonly event: HoldEvent }
  | {
      readonly type: 'fault';
      readonly epoch: number;
      readonly cause: ResetCause;
      readonly error: PlainError;
    }
  /** `pools` are the addresses of those in which it still has packets or bursts. */
  | { readonly type: 'retired'; readonly counts: ResetCounts; readonly pools: readonly number[] };
