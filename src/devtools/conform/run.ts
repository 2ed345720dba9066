// The engine of `gvnic conform`, which judges any guest's driver by booting it on the model. Start
// here, with the order of the boots. cases.ts lists the cases, boot.ts runs one, checks/ has what is
// done to a running guest, and network.ts is the network that the guest sees.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import type { Quirk } from '../../model/quirks.js';
import { GvnicError } from '../../util/errors.js';
import { ioError } from '../../util/io-error.js';
import { boot, type Boot, type BootOptions } from './boot.js';
import { caseOf, quirkCase, type Case } from './cases.js';
import { checkFailureFolder, keepFailureFiles } from './failure-files.js';
import { narrowQuirks, SUSPECTS } from './quirk-search.js';
import type { CaseResult, ConformReport, Verdict } from './result.js';

const HOW_TO_CONNECT =
  "Give QEMU -device '{qemu-device}', or give your program {socket} or $GVNIC_SOCKET.";

export interface ConformOptions extends BootOptions {
  readonly cases: readonly Case[];
  /** The folder for the trace and the guest's output of each failure. */
  readonly failureFolder: string;
  readonly onBoot: (subject: Case) => void;
  readonly onResult: (result: CaseResult) => void;
}

/** Rejects if the command cannot boot a guest at all. After an abort, it reports the cases so far. */
export async function runConformance(options: ConformOptions): Promise<ConformReport> {
  checkFailureFolder(options.failureFolder);
  let scratch: string;
  try {
    scratch = mkdtempSync(resolve(tmpdir(), 'gvnic-conform-'));
  } catch (error) {
    throw ioError('write', tmpdir(), error);
  }
  const run = new ConformRun(options, scratch);
  try {
    for (const subject of options.cases) await run.resultOf(subject);
  } catch (error) {
    if (!options.signal.aborted) throw error;
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  return run.report();
}

class ConformRun {
  readonly #options: ConformOptions;
  readonly #scratch: string;
  readonly #results = new Map<string, CaseResult>();
  /** The quirks that have failed alone in an earlier format. */
  readonly #knownCauses: Quirk[] = [];
  #boots = 0;
  #hasSeenDriver = false;

  constructor(options: ConformOptions, scratch: string) {
    this.#options = options;
    this.#scratch = scratch;
  }

  /** Runs a case, unless it has run already. */
  async resultOf(subject: Case): Promise<CaseResult> {
    const known = this.#results.get(subject.name);
    if (known) return known;
    const decided = this.#decidedByStart(subject);
    if (decided) return this.#add(decided);
    const outcome = subject.device.quirks
      ? await this.#bootWithQuirks(subject)
      : await this.#boot(subject);
    if (outcome.evidence.answered === 0 && subject.subject !== 'start') {
      // The driver may lack the format altogether, which only the plain case can tell.
      await this.resultOf(caseOf(subject.format, 'start'));
      const byStart = this.#decidedByStart(subject);
      if (byStart) return this.#add(byStart);
    }
    if (outcome.verdict === 'fail' && subject.subject === 'quirks')
      return this.#record(subject, { ...outcome, reason: await this.#narrow(subject, outcome) });
    return this.#record(subject, outcome);
  }

  report(): ConformReport {
    const cases = [...this.#results.values()];
    const count = (wanted: Verdict): number =>
      cases.filter(({ verdict }) => verdict === wanted).length;
    const counts = { pass: count('pass'), fail: count('fail'), unsupported: count('unsupported') };
    let failure: string | undefined;
    if (this.#options.signal.aborted) failure = 'The run was interrupted.';
    else if (!cases.some(({ evidence }) => evidence?.answered))
      failure = 'No frame moved: the guest answered no probe in any case.';
    else if (counts.fail > 0) failure = `${counts.fail} of ${cases.length} cases failed.`;
    return { passed: failure === undefined, failure, counts, boots: this.#boots, cases };
  }

  /** A guest that never answers on the plain device is not booted again in that format. */
  #decidedByStart({ name, format }: Case): CaseResult | undefined {
    const start = this.#results.get(`${format}/start`);
    if (start === undefined || start.evidence!.answered > 0) return undefined;
    const { verdict, trace, log } = start;
    return { name, verdict, reason: `The guest never answered in ${start.name}.`, trace, log };
  }

  /** Leaves out each check that fails without any quirk, since no quirk is to blame for that. */
  async #bootWithQuirks(subject: Case): Promise<Boot> {
    const { format } = subject;
    const leftOut = subject.checks.filter(
      (check) => this.#results.get(`${format}/${check}`)?.verdict === 'fail',
    );
    const checks = subject.checks.filter((check) => !leftOut.includes(check));
    const outcome = await this.#boot({ ...subject, checks });
    const { failedCheck } = outcome;
    if (failedCheck && (await this.resultOf(caseOf(format, failedCheck))).verdict === 'fail')
      return this.#bootWithQuirks(subject);
    if (leftOut.length === 0) return outcome;
    const note = `Left out for failing with no quirk: ${leftOut.join(', ')}.`;
    return { ...outcome, reason: `${outcome.reason} ${note}` };
  }

  /** Reports each quirk that fails alone as a case, and returns the reason for the whole group. */
  async #narrow({ format, device }: Case, outcome: Boot): Promise<string> {
    const start = await this.resultOf(caseOf(format, 'start'));
    if (start.verdict === 'fail') return `${outcome.reason} ${start.name} fails with no quirk too.`;
    const likely = outcome.failedCheck && SUSPECTS[outcome.failedCheck];
    const suspects = [...this.#knownCauses, ...(likely ?? [])];
    const groups = await narrowQuirks(device.quirks!, suspects, async (quirks) => {
      const subject = quirkCase(format, quirks);
      const tried = await this.#bootWithQuirks(subject);
      if (tried.verdict === 'fail' && quirks.length === 1) {
        this.#knownCauses.push(...quirks);
        this.#record(subject, tried);
      }
      return tried.verdict === 'fail';
    });
    const causes = groups.map((group) =>
      group.length === 1
        ? `It fails with ${group[0]} alone.`
        : `It fails with these together, and passes with each part of them: ${group.join(', ')}.`,
    );
    const others = device.quirks!.length - groups.flat().length;
    const passed = others > 0 ? [`The other ${others} quirks passed.`] : [];
    return [outcome.reason, ...causes, ...passed].join(' ');
  }

  async #boot(subject: Case): Promise<Boot> {
    let outcome = await this.#bootOnce(subject);
    // An emulated guest now and then hangs before its driver runs, which says nothing of the driver.
    if (outcome.hasConnected && !outcome.hasTouchedRegisters && outcome.ending === undefined)
      outcome = await this.#bootOnce(subject);
    this.#hasSeenDriver ||= outcome.hasTouchedRegisters;
    // A driver can see the PCI revision without a register access, and may refuse revision 0.
    if (!this.#hasSeenDriver && !(outcome.hasConnected && subject.device.revision === 0))
      throw unusableCommand(outcome);
    return outcome;
  }

  #bootOnce(subject: Case): Promise<Boot> {
    this.#options.signal.throwIfAborted();
    this.#options.onBoot(subject);
    this.#boots++;
    return boot(subject, mkdtempSync(`${this.#scratch}/`), this.#options);
  }

  #record({ name }: Case, outcome: Boot): CaseResult {
    const { verdict, reason, evidence } = outcome;
    const files =
      verdict === 'fail' && keepFailureFiles(outcome, this.#options.failureFolder, name);
    return this.#add({ name, verdict, reason, evidence, ...files });
  }

  #add(result: CaseResult): CaseResult {
    this.#results.set(result.name, result);
    this.#options.onResult(result);
    return result;
  }
}

/** Explains a first boot in which no driver reached the device. No other case could do better. */
function unusableCommand({ hasConnected, ending, lastOutput, evidence }: Boot): GvnicError {
  const goal = hasConnected ? 'any driver touched the device' : 'it connected to the device';
  const what = ending
    ? `The command ${ending} before ${goal}.`
    : `The boot timeout passed, after ${evidence.seconds} s, before ${hasConnected ? goal : 'the command connected to the device'}.`;
  const advice = hasConnected
    ? 'The guest needs a driver for PCI device 1ae0:0042, and enough time to load it.'
    : HOW_TO_CONNECT;
  const output = lastOutput.map((line) => `\n  ${line}`).join('');
  return new GvnicError('no-device', `${what} ${advice}${output && ` Its last output:${output}`}`);
}
