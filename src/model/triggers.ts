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

interface Waiting {
  readonly step: number;
  readonly packet: number;
  readonly command: CommandName | undefined;
  readonly act: () => void;
}

/** Counts the device's steps and packets, and runs each pending action when its trigger is due. */
export class Triggers {
  steps = 0;
  #packets = 0;
  #waiting: Waiting[] = [];

  /** Whether a trigger is pending. If so, each packet must be counted before the next is read. */
  get isWaiting(): boolean {
    return this.#waiting.length > 0;
  }

  add(
    { afterPackets = Infinity, atStep = Infinity, onCommand }: FaultTrigger,
    act: () => void,
  ): void {
    this.#waiting.push({
      step: this.steps + atStep,
      packet: this.#packets + afterPackets,
      command: onCommand,
      act,
    });
  }

  clear(): void {
    this.#waiting = [];
  }

  step(command?: CommandName): void {
    this.steps++;
    if (this.#waiting.length > 0) this.#fire(command);
  }

  /** Counts a packet, but only while a trigger is pending, because triggers count from `add`. */
  packet(): void {
    if (this.#waiting.length === 0) return;
    this.#packets++;
    this.#fire(undefined);
  }

  #fire(met: CommandName | undefined): void {
    const due = this.#waiting.filter(
      ({ step, packet, command }) =>
        step <= this.steps || packet <= this.#packets || (met !== undefined && command === met),
    );
    this.#waiting = this.#waiting.filter((entry) => !due.includes(entry));
    for (const { act } of due) act();
  }
}
