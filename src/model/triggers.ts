import type { CommandName } from '../protocol/admin.js';

/**
 * The condition that postpones a fault. Set at most one field. With none, the fault takes effect at
 * once. Frames and steps are counted from the call of `fault`.
 */
export interface FaultTrigger {
  /** The number of frames, sent or received, to wait for: 1 to 2^31 - 1. Default: no wait. */
  readonly afterPackets?: number;
  /** The fault takes effect when the device next reads this admin command. Default: no wait. */
  readonly onCommand?: CommandName;
  /**
   * The number of steps to wait for: 1 to 2^31 - 1. Each register access, admin command and
   * interrupt is a step. Default: no wait.
   */
  readonly atStep?: number;
}

export const triggerNames = ['afterPackets', 'onCommand', 'atStep'] as const;

interface PendingTrigger {
  readonly step: number;
  readonly packet: number;
  readonly command: CommandName | undefined;
  readonly action: () => void;
}

/** Counts the device's steps and packets, and runs each pending action when its trigger is due. */
export class FaultTriggers {
  steps = 0;
  #packets = 0;
  #pending: PendingTrigger[] = [];

  /** Whether a trigger is pending. If so, each packet must be counted before the next is read. */
  get isWaiting(): boolean {
    return this.#pending.length > 0;
  }

  add(
    { afterPackets = Infinity, atStep = Infinity, onCommand }: FaultTrigger,
    action: () => void,
  ): void {
    this.#pending.push({
      step: this.steps + atStep,
      packet: this.#packets + afterPackets,
      command: onCommand,
      action,
    });
  }

  clear(): void {
    this.#pending = [];
  }

  step(command?: CommandName): void {
    this.steps++;
    if (this.#pending.length > 0) this.#fire(command);
  }

  /** Counts a packet, but only while a trigger is pending, because triggers count from `add`. */
  packet(): void {
    if (this.#pending.length === 0) return;
    this.#packets++;
    this.#fire(undefined);
  }

  #fire(currentCommand: CommandName | undefined): void {
    const due = this.#pending.filter(
      ({ step, packet, command }) =>
        step <= this.steps ||
        packet <= this.#packets ||
        (currentCommand !== undefined && command === currentCommand),
    );
    this.#pending = this.#pending.filter((entry) => !due.includes(entry));
    for (const { action } of due) action();
  }
}
