// The admin queue, which carries every command to the device. Start reading this folder here. The
// other files build the commands, and parse their answers.
import { fence, hex } from '../../../util/bytes.js';
import type { Clock } from '../../../util/clock.js';
import { GvnicError, hasCode, toError } from '../../../util/errors.js';
import {
  admin,
  adminCommand,
  commands,
  opcode,
  status,
  type CommandFields,
  type CommandName,
  type StatusName,
} from '../../../protocol/admin.js';
import { nameOf, type Struct } from '../../../protocol/struct.js';
import type { DmaRegion, DmaScope } from '../../memory/dma.js';
import type { Registers } from '../registers.js';
import type { ResetDetector, StartedAdminQueue } from '../reset.js';

export interface Command {
  readonly name: CommandName;
  readonly fields: Readonly<Record<string, number>>;
  /** Whether the driver sends this command periodically while the NIC runs. */
  readonly periodic?: boolean;
}

export function command<Name extends CommandName>(
  name: Name,
  fields: Partial<CommandFields<Name>>,
): Command {
  return { name, fields: fields as Command['fields'] };
}

/** The error for an admin command that the device refused. Its `code` is `admin-refused`. */
export class AdminError extends GvnicError {
  override readonly name: string = 'AdminError';
  /** The command that the device refused. */
  readonly command: CommandName;
  /** The status that the device answered with. */
  readonly status: StatusName;

  constructor(name: CommandName, code: number) {
    const statusName = nameOf(status, code) ?? 'unknown';
    super('admin-refused', `The device refused ${name}: ${statusName} (${hex(code)}).`);
    this.command = name;
    this.status = statusName;
  }
}

export interface AdminQueueOptions {
  readonly clock: Clock;
  readonly timeoutMs: number;
  readonly resetDetector: ResetDetector;
  readonly onCommand: (command: Command, outcome: StatusName | 'unanswered', ms: number) => void;
  /** Called when the admin queue has failed, after which the device needs a reset. */
  readonly onBroken: (error: Error, command: Command) => void;
}

/** A handle on the admin queue for one lifecycle step, which can be cancelled. */
export interface Admin {
  /** Runs commands after those of earlier callers. Rejects if one of the commands fails. */
  run(...batch: Command[]): Promise<void>;
  /**
   * Runs a command that points to a DMA buffer, and returns a copy of the buffer as the device left
   * it. `input` is the buffer's initial content, or the size of a zeroed buffer.
   */
  exchange(input: Uint8Array | number, build: (address: number) => Command): Promise<Uint8Array>;
  /** Throws if the queue was stopped, or the step cancelled. */
  throwIfStopped(): void;
}

/** One slot stays free, as in Linux. */
const MAX_BATCH = admin.slots - 1;
/** Most commands finish within this many polls, 1 ms apart. Polling then slows to Linux's 20 ms. */
const QUICK_POLLS = 20;
const SLOW_POLL_MS = 20;

/** The admin queue of one session. Once stopped, it never touches the device again. */
export class AdminQueue implements StartedAdminQueue {
  /** The time of the device's last answer, or of its start if it has not answered yet. */
  lastAnswerAt = 0;

  readonly #registers: Registers;
  readonly #scope: DmaScope;
  readonly #options: AdminQueueOptions;
  readonly #page: DmaRegion;
  #firstCount = 0;
  #finished = 0;
  #submitted = 0;
  #lastCaller: Promise<unknown> = Promise.resolve();
  #stoppedBy: Error | undefined;
  #interruptWait: ((error: Error) => void) | undefined;

  constructor(registers: Registers, scope: DmaScope, options: AdminQueueOptions) {
    this.#registers = registers;
    this.#scope = scope;
    this.#options = options;
    this.#page = scope.allocate(admin.queueBytes);
    this.start();
  }

  get timedOut(): boolean {
    return hasCode(this.#stoppedBy, 'admin-timeout');
  }

  /** Gives the device the queue's address. A repeat has no effect unless the device has reset. */
  start(): void {
    const registers = this.#registers;
    registers.startAdminQueue(this.#page.address);
    this.lastAnswerAt = this.#options.clock.now();
    // Linux also reads the event counter here, and requires 0. Before the start, it may be stale.
    this.#firstCount = this.#finished = this.#submitted = registers.read('adminEventCounter');
    this.#options.resetDetector.noteStart(this);
  }

  awaitsFirstAnswer(): boolean {
    const { clock, timeoutMs } = this.#options;
    return (
      this.#finished === this.#firstCount &&
      this.#registers.read('adminEventCounter') === this.#firstCount &&
      clock.now() - this.lastAnswerAt < timeoutMs
    );
  }

  counterIsInStep(): boolean {
    const count = this.#registers.read('adminEventCounter');
    return (count - this.#finished) >>> 0 <= (this.#submitted - this.#finished) >>> 0;
  }

  /** Returns a handle that stops sending when `signal` aborts, but awaits commands in flight. */
  until(signal: AbortSignal): Admin {
    const throwIfStopped = (): void => {
      this.#throwIfStopped();
      signal.throwIfAborted();
    };
    const run = (...batch: Command[]): Promise<void> => {
      const result = this.#lastCaller.then(async () => {
        for (let from = 0; from < batch.length; from += MAX_BATCH) {
          throwIfStopped();
          await this.#runBatch(batch.slice(from, from + MAX_BATCH));
        }
        throwIfStopped();
      });
      this.#lastCaller = result.catch(() => {});
      return result;
    };
    const exchange: Admin['exchange'] = async (input, build) => {
      throwIfStopped();
      const buffer = this.#scope.allocate(typeof input === 'number' ? input : input.length);
      if (typeof input !== 'number') buffer.bytes.set(input);
      try {
        await run(build(buffer.address));
        throwIfStopped();
        return new Uint8Array(buffer.bytes);
      } finally {
        // The device may still write to an unanswered command's buffer, so that buffer stays
        // allocated until the reset.
        if (!this.#stoppedBy) this.#scope.free(buffer);
      }
    };
    return { run, exchange, throwIfStopped };
  }

  /** Rejects the commands that are waiting, and all later ones. */
  stop(reason: Error): void {
    this.#stoppedBy ??= reason;
    this.#interruptWait?.(reason);
  }

  #throwIfStopped(): void {
    if (this.#stoppedBy) throw this.#stoppedBy;
  }

  async #runBatch(batch: Command[]): Promise<void> {
    const { clock, onCommand } = this.#options;
    const slots = batch.map((entry) => this.#post(entry));
    const started = clock.now();
    let statuses: number[] = [];
    try {
      this.#registers.write('adminDoorbell', this.#submitted);
      await this.#completion(batch[0]!);
      this.#throwIfStopped();
      fence();
      statuses = slots.map((at) => adminCommand.decode(this.#page.bytes, at).status);
    } finally {
      batch.forEach((entry, index) => {
        const code = statuses[index];
        const outcome = code === undefined ? 'unanswered' : (nameOf(status, code) ?? 'unknown');
        onCommand(entry, outcome, clock.now() - started);
      });
    }
    const refused = statuses.findIndex((code) => code !== status.passed);
    if (refused >= 0) throw new AdminError(batch[refused]!.name, statuses[refused]!);
  }

  #post({ name, fields }: Command): number {
    const at = (this.#submitted % admin.slots) * adminCommand.size;
    this.#page.bytes.set((commands[name] as Struct).encode(fields), at);
    this.#page.view.setUint32(at + adminCommand.fields.opcode.offset, opcode[name]);
    this.#submitted = (this.#submitted + 1) >>> 0;
    return at;
  }

  /** The admin queue has no interrupt: poll until the event counter equals the doorbell. */
  #completion(first: Command): Promise<void> {
    const { name } = first;
    const { clock, timeoutMs, onBroken, resetDetector } = this.#options;
    return new Promise((resolve, reject) => {
      let pollTimer: unknown;
      const finish = (error?: Error): void => {
        clock.clearTimeout(pollTimer);
        clock.clearTimeout(deadline);
        this.#interruptWait = undefined;
        if (error) reject(error);
        else resolve();
      };
      const giveUp = (error: Error): void => {
        this.stop(error);
        onBroken(error, first);
      };
      const isDone = (): boolean => {
        if (this.#registers.read('adminEventCounter') !== this.#submitted) return false;
        [this.#finished, this.lastAnswerAt] = [this.#submitted, clock.now()];
        finish();
        return true;
      };
      const poll = (count: number): void => {
        try {
          if (isDone()) return;
          if (count >= QUICK_POLLS && resetDetector.state() !== 'running') {
            throw new GvnicError('device-reset', `The device was reset during ${name}.`);
          }
          const ms = Math.min(Math.max(1, count - QUICK_POLLS), SLOW_POLL_MS);
          pollTimer = clock.setTimeout(() => poll(count + 1), ms);
        } catch (error) {
          giveUp(toError(error));
        }
      };
      const deadline = clock.setTimeout(() => {
        // After the event loop was blocked, this timer can fire before a poll has seen the answer.
        if (isDone()) return;
        giveUp(
          new GvnicError('admin-timeout', `The device did not answer ${name} in ${timeoutMs} ms.`),
        );
      }, timeoutMs);
      this.#interruptWait = finish;
      if (this.#stoppedBy) finish(this.#stoppedBy);
      else poll(0);
    });
  }
}
