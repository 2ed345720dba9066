// Folds runs of register accesses, so that a driver that polls does not fill the trace.
import type { AccessRecord } from './device-records.js';

/** A driver that goes on polling gets one record for each register this often. */
const MAX_RUN_MS = 5000;
const MAX_VERSION_CHARS = 200;
/** A driver may read any offset, so the number of runs needs a limit too. */
const MAX_RUNS = 64;

/**
 * Passes on the first read of a register, and counts later reads that give the same value. It also
 * joins the single bytes that a driver writes to `driverVersion` into one text.
 */
export class AccessFolder {
  readonly #emit: (record: AccessRecord) => void;
  /** For each register, the value that was last passed on, and the reads of that value since. */
  readonly #reads = new Map<string, { readonly value: number; times: number }>();
  #version: { value: number; text: string; times: number } | undefined;
  #countingSince = 0;

  constructor(emit: (record: AccessRecord) => void) {
    this.#emit = emit;
  }

  push(record: AccessRecord): void {
    const { at, access, register, value } = record;
    if (access === 'write' && register === 'driverVersion') return this.#takeVersionByte(record);
    const run = access === 'read' ? this.#reads.get(register) : undefined;
    if (run?.value === value) {
      run.times++;
      return;
    }
    if (access === 'write' || run || this.#version || this.#reads.size >= MAX_RUNS) this.flush(at);
    if (access === 'read') this.#reads.set(register, { value, times: 0 });
    this.#emit(record);
  }

  /** Emits the counts of runs that have lasted long, and goes on counting them. */
  tick(at: number): void {
    if (this.#version || at - this.#countingSince >= MAX_RUN_MS) this.#emitCounts(at);
  }

  /** Ends every run, because something else has happened. */
  flush(at: number): void {
    this.#emitCounts(at);
    this.#reads.clear();
  }

  #takeVersionByte({ at, value }: AccessRecord): void {
    if (this.#version === undefined) this.flush(at);
    const version = (this.#version ??= { value, text: '', times: 0 });
    if (version.times++ < MAX_VERSION_CHARS) version.text += String.fromCharCode(value);
    version.value = value;
  }

  #emitCounts(at: number): void {
    const version = this.#version;
    [this.#version, this.#countingSince] = [undefined, at];
    if (version)
      this.#emit({ type: 'access', at, access: 'write', register: 'driverVersion', ...version });
    for (const [register, run] of this.#reads) {
      if (run.times > 0) this.#emit({ type: 'access', at, access: 'read', register, ...run });
      run.times = 0;
    }
  }
}
