// Runs the user's command in a process group of its own, and ends that group.
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { addExitHook } from '../../platform/os/exit-hooks.js';
import { GvnicError } from '../../util/errors.js';

/** The time that a guest gets between SIGTERM and SIGKILL. */
const GRACE_MS = 2000;
const POLL_MS = 10;
const TAIL = { bytes: 2000, lines: 10 };

const SPAWN_FAILURES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such program. Give the program and each argument as separate words',
  EACCES: 'it is not an executable file',
};

export interface GuestSetting {
  readonly socket: string;
  readonly caseName: string;
  /** The file that takes the command's standard output and standard error. */
  readonly log: string;
}

export class Guest {
  /** How the command ended, such as "exited with code 1". It is undefined while the command runs. */
  ending: string | undefined;
  readonly #group: number;
  readonly #log: string;
  readonly #removeExitHook: () => void;

  private constructor(child: ChildProcess, log: string) {
    this.#group = child.pid!;
    this.#log = log;
    this.#removeExitHook = addExitHook(() => this.#signal('SIGKILL'));
    child.on('exit', (code, signal) => {
      this.ending = signal ? `was ended by ${signal}` : `exited with code ${code}`;
    });
  }

  /** No shell reads the command. Only the three placeholders in its arguments are replaced. */
  static async start(command: readonly string[], setting: GuestSetting): Promise<Guest> {
    const { socket, caseName, log } = setting;
    const device = JSON.stringify({
      driver: 'vfio-user-pci',
      socket: { path: socket, type: 'unix' },
    });
    const values: Record<string, string> = { socket, 'qemu-device': device, case: caseName };
    const [program = '', ...words] = command;
    const args = words.map((word) =>
      word.replaceAll(/\{(socket|qemu-device|case)\}/g, (_, name: string) => values[name]!),
    );
    const env = {
      ...process.env,
      GVNIC_SOCKET: socket,
      GVNIC_QEMU_DEVICE: device,
      GVNIC_CASE: caseName,
    };
    const output = openSync(log, 'w');
    try {
      const child = spawn(program, args, {
        env,
        detached: true,
        stdio: ['ignore', output, output],
      });
      await once(child, 'spawn');
      return new Guest(child, log);
    } catch (error) {
      const { code = '', message } = error as NodeJS.ErrnoException;
      throw new GvnicError('io', `Cannot run '${program}': ${SPAWN_FAILURES[code] ?? message}.`);
    } finally {
      closeSync(output);
    }
  }

  /** Returns the last lines that the command printed. */
  async lastOutput(): Promise<string[]> {
    const file = await open(this.#log);
    try {
      const position = Math.max(0, (await file.stat()).size - TAIL.bytes);
      const { buffer, bytesRead } = await file.read(Buffer.alloc(TAIL.bytes), { position });
      const lines = buffer.toString('utf8', 0, bytesRead).split(/[\r\n]+/);
      return lines.filter((line) => line.trim() !== '').slice(-TAIL.lines);
    } finally {
      await file.close();
    }
  }

  /** Ends every process of the group, including any that outlived the command itself. */
  async stop(): Promise<void> {
    this.#signal('SIGTERM');
    await waitWhile(() => this.#signal(0));
    // The next boot may need a lock that this guest holds, as QEMU's on a disk image.
    if (this.#signal('SIGKILL')) await waitWhile(() => this.ending === undefined);
    this.#removeExitHook();
  }

  /** Returns false if the group has no process left that this user may signal. */
  #signal(signal: NodeJS.Signals | 0): boolean {
    try {
      return process.kill(-this.#group, signal);
    } catch {
      return false;
    }
  }
}

async function waitWhile(condition: () => boolean): Promise<void> {
  const deadline = performance.now() + GRACE_MS;
  while (condition() && performance.now() < deadline) await sleep(POLL_MS);
}
