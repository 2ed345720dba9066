// What the device sees and does, as events and snapshots. They describe any driver's run.
import type { StatusName } from '../protocol/admin.js';
import type { Format } from '../protocol/formats.js';
import type { Fault } from './faults.js';
import type { Violation, Warning } from './violation.js';

/**
 * The state of the device.
 *
 * - `reset`: the device has no admin queue.
 * - `starting`: the driver has given the device an admin queue, which is not ready yet.
 * - `ready`: the admin queue works.
 * - `configured`: the driver has configured the device's resources, but has no TX or RX queue.
 * - `running`: at least one TX or RX queue exists.
 * - `resetRequested`: the device has asked the driver for a reset.
 * - `resetting`: a reset is in progress.
 * - `removed`: the device has been unplugged.
 */
export type DeviceState =
  | 'reset'
  | 'starting'
  | 'ready'
  | 'configured'
  | 'running'
  | 'resetRequested'
  | 'resetting'
  | 'removed';

/** The progress of an injected fault. Only the first time that a fault strikes is reported. */
export interface FaultStatus {
  /** The fault's type. */
  readonly fault: Fault['type'];
  /**
   * The fault's stage. A `waiting` fault waits for its trigger, and an `armed` fault waits for an
   * operation that it applies to.
   */
  readonly stage: 'waiting' | 'armed' | 'cannot-strike' | 'struck' | 'cleared';
  /** A sentence that describes the stage. */
  readonly detail: string;
}

/** One thing that the device saw or did, without its time. */
export type DeviceActivity =
  /** An access to a register or to `pciCommand`. A doorbell write makes no event. */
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
      /** The command's index in the admin queue. */
      readonly slot: number;
      /** The command's fields, by name. */
      readonly fields: Readonly<Record<string, number>>;
      /** The status that the device answered with. */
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
  /** The queue's id among the queues of its direction. */
  readonly id: number;
  /** The number of entries in the ring. */
  readonly ringSize: number;
  /** The index of the next entry that the device will read. */
  readonly head: number;
  /** The index of the first entry that no doorbell has covered. */
  readonly tail: number;
  /** The descriptors or buffers that the driver has posted and the device has not used. */
  readonly posted: number;
  /** The descriptors or buffers that the device has used, modulo 2^32. */
  readonly used: number;
  /** The DQO completions that the device holds back until it has more, or interrupts. */
  readonly heldBack: number;
  /** The number of times that the driver has written the queue's doorbell. */
  readonly doorbells: number;
  /** The frames that an RX queue dropped because it had no buffer. */
  readonly noBufferDrops: number;
  /** The index of the queue's notification block. */
  readonly block: number;
  /**
   * The state of the notification block's interrupt. It is `fired` if an interrupt disarmed the
   * block, and `off` if the driver disarmed it.
   */
  readonly interrupt: 'armed' | 'fired' | 'off';
  /** The number of interrupts that the notification block has raised. */
  readonly interrupts: number;
  /** True if a violation or a fault has stopped the queue. */
  readonly isStopped: boolean;
  /** A description of what the queue needs before it can make progress. */
  readonly waitingFor: string;
}

/** The state of the device and its queues at one moment. */
export interface DeviceSnapshot {
  /** The time of the snapshot, in ms since the model was created. */
  readonly at: number;
  /** The state of the device. */
  readonly state: DeviceState;
  /** Whether the link is up. */
  readonly linkUp: boolean;
  /** The queue format, or undefined until the driver has chosen one. */
  readonly format: Format | undefined;
  /** A description of what the device needs from the driver next. Undefined while it is running. */
  readonly waitingFor: string | undefined;
  /** The TX and RX queues that exist now. */
  readonly queues: readonly DeviceQueueSnapshot[];
  /** The first 32 injected faults that have not struck yet, if there are any. */
  readonly faults?: readonly FaultStatus[];
}
