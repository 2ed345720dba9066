import type { CommandName } from '../protocol/admin.js';

/** When a fault takes effect: at once if no field is set. Counts start when it is injected. */
export interface FaultTrigger {
  /** The fault takes effect after this many more frames have been sent or received. */
  readonly afterPackets?: number;
  /** The fault takes effect when the device next reads this admin command. */
  readonly onCommand?: CommandName;
  /** The fault takes effect after this many steps: register accesses, commands or interrupts. */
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
