import type { CommandName } from '../protocol/admin.js';

/** When a fault happens, or is armed. With none of these it is now. Counts start from the call. */
export interface FaultTrigger {
  /** After this many more frames have left or arrived. */
  readonly afterPackets?: number;
  /** When the device next meets this admin command. */
  readonly onCommand?: CommandName;
  /** At this step: each register access, admin command and interrupt is one. */
  readonly atStep?: number;
}

export const triggerNames = ['afterPackets', 'onCommand', 'atStep'] as const;

interface Waiting {
  readonly step: number;
  readonly packet: number;
  readonly command: CommandName | undefined;
  readonly act: () => void;
}

/** Counts what the device does, and acts when a count comes up. */
export class Triggers {
  steps = 0;
  #packets = 0;
  #waiting: Waiting[] = [];

  /** While this is true, each packet must be counted before the next is looked at. */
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

  /** Only what comes after an `add` matters, so packets need not be counted while nothing waits. */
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
