// What the device sees and does, as events and snapshots. They describe any driver's run.
import type { StatusName } from '../protocol/admin.js';
import type { Format } from '../protocol/formats.js';
import type { Fault } from './faults.js';
import type { Violation, Warning } from './violation.js';

/** The device's own state. It is `ready` with an admin queue, and `running` with any other queue. */
export type DeviceState =
  | 'reset'
  | 'starting'
  | 'ready'
  | 'configured'
  | 'running'
  | 'resetRequested'
  | 'resetting'
  | 'removed';

/** How far an injected fault has got. Only its first strike is reported. */
export interface FaultStatus {
  readonly fault: Fault['type'];
  /** `waiting` is for a trigger, and `armed` for an operation that the fault applies to. */
  readonly stage: 'waiting' | 'armed' | 'cannot-strike' | 'struck' | 'cleared';
  /** The stage as a sentence. */
  readonly detail: string;
}

/** One thing that the device saw or did, without its time. */
export type DeviceActivity =
  /** An access to a register, or to `pciCommand`. Doorbells are only counted, in a snapshot. */
  | {
      readonly type: 'access';
      readonly access: 'read' | 'write';
      readonly register: string;
      readonly value: number;
    }
  | {
      readonly type: 'command';
      /** The command's name, or its opcode in hexadecimal if the device does not know it. */
      readonly command: string;
      readonly slot: number;
      readonly fields: Readonly<Record<string, number>>;
      readonly status: StatusName;
    }
  | {
      readonly type: 'queue';
      readonly queue: string;
      readonly change: 'created' | 'destroyed' | 'stopped';
    }
  | { readonly type: 'state'; readonly state: DeviceState; readonly cause: string }
  | ({ readonly type: 'fault' } & FaultStatus)
  | ({ readonly type: 'violation' } & Violation)
  | ({ readonly type: 'warning' } & Warning);

/** One thing that the device saw or did. `at` is the time in ms since the model was created. */
export type DeviceEvent = DeviceActivity & { readonly at: number };

/** One queue, as the device sees it. Ring positions are indexes. */
export interface DeviceQueueSnapshot {
  readonly direction: 'tx' | 'rx';
  readonly id: number;
  readonly ringSize: number;
  /** The next entry that the device will read, and the first that no doorbell has covered. */
  readonly head: number;
  readonly tail: number;
  /** The descriptors or buffers that the driver has posted and the device has not used. */
  readonly posted: number;
  /** The descriptors or buffers that the device has used, modulo 2^32. */
  readonly used: number;
  /** The DQO completions that the device holds back until it has more, or interrupts. */
  readonly heldBack: number;
  readonly doorbells: number;
  /** The frames that an RX queue dropped because it had no buffer. */
  readonly noBufferDrops: number;
  readonly block: number;
  /** `fired` means that an interrupt has disarmed the block, and `off` that the driver did. */
  readonly interrupt: 'armed' | 'fired' | 'off';
  readonly interrupts: number;
  /** True if a violation or a fault has stopped the queue. */
  readonly isStopped: boolean;
  /** What the queue needs before it can move, in words. */
  readonly waitingFor: string;
}

export interface DeviceSnapshot {
  readonly at: number;
  readonly state: DeviceState;
  readonly linkUp: boolean;
  /** The queue format that the driver has chosen, if it has. */
  readonly format: Format | undefined;
  /** What the device needs from the driver next, in words, unless it is running. */
  readonly waitingFor: string | undefined;
  readonly queues: readonly DeviceQueueSnapshot[];
  /** The first 32 injected faults that have not struck yet, if there are any. */
  readonly faults?: readonly FaultStatus[];
}
