// The survey checks the model's guesses about gVNIC against this device. Start here. runner.ts
// opens the driver on a bus that records its accesses, and each experiment reads that record.
import { probe, setBusMastering } from '../../../hw/control/probe.js';
import { Registers } from '../../../hw/control/registers.js';
import { toError } from '../../../util/errors.js';
import type { SelftestTarget } from '../target.js';
import {
  ExperimentRunner,
  UnexpectedResetError,
  type Experiment,
  type SurveyPlan,
} from './runner.js';
import { dqoPendingCompletions, dqoReceive } from './dqo.js';
import { evidenceOf, verdictsOf, type SurveyEvidence } from './evidence.js';
import { findingsOf, notSeen, type Finding, type SurveyVerdicts } from './findings.js';
import { gqiCounters, gqiReceive } from './gqi.js';
import { dqoArming, gqiArming, msixAfterReset } from './interrupts.js';
import { readRegisters, type RegisterValues } from './epoch.js';
import { idleDeviceReset, resetWithoutMastering } from './unusual-resets.js';
import { restart } from './restart.js';
import { largestRings, statisticsInterval } from './settings.js';

export interface Survey {
  readonly findings: Finding[];
  readonly evidence: SurveyEvidence;
  readonly ms: number;
}

const experiments: readonly Experiment[] = [
  restart,
  gqiArming,
  dqoArming,
  msixAfterReset,
  gqiReceive,
  gqiCounters,
  dqoReceive,
  dqoPendingCompletions,
  largestRings,
  statisticsInterval,
  resetWithoutMastering,
  idleDeviceReset,
];

/** Reads the registers before any reset. Errors are ignored here, since bring-up reports them. */
export async function readRegistersAtProbe(
  target: SelftestTarget,
): Promise<RegisterValues | undefined> {
  const connection = await target.connect().catch(() => undefined);
  if (connection === undefined) return undefined;
  const { bus } = connection;
  try {
    const { revision } = probe(bus);
    setBusMastering(bus, false);
    return readRegisters(new Registers(bus, revision));
  } catch {
    return undefined;
  } finally {
    await connection.close();
  }
}

export function skippedSurvey(reason: string, atProbe: RegisterValues | undefined): Survey {
  return { findings: findingsOf({}, reason), evidence: { atProbe }, ms: 0 };
}

/** Runs all experiments. Never rejects: an error becomes the reason for a "not seen" finding. */
export async function survey(target: SelftestTarget, plan: SurveyPlan): Promise<Survey> {
  const { clock } = target;
  const start = clock.now();
  try {
    const runner = new ExperimentRunner(target, plan);
    const verdicts: SurveyVerdicts = {};
    for (const experiment of experiments)
      Object.assign(verdicts, await runExperiment(runner, experiment));
    await runner.disconnect();
    const { epochs, stopReason = 'the device did not start' } = runner;
    return {
      findings: findingsOf({ ...verdicts, ...verdictsOf(epochs) }, stopReason),
      evidence: { atProbe: plan.atProbe, ...evidenceOf(epochs) },
      ms: Math.round(clock.now() - start),
    };
  } catch (error) {
    return skippedSurvey(toError(error).message, plan.atProbe);
  }
}

async function runExperiment(
  runner: ExperimentRunner,
  experiment: Experiment,
  mayRepeat = true,
): Promise<SurveyVerdicts> {
  try {
    if (runner.stopReason !== undefined)
      throw new Error(`the survey had stopped: ${runner.stopReason}`);
    if (runner.msLeft <= 0) throw new Error('the survey ran out of time');
    return await experiment.run(runner);
  } catch (error) {
    if (error instanceof UnexpectedResetError && mayRepeat)
      return runExperiment(runner, experiment, false);
    const verdict = notSeen(toError(error).message);
    return Object.fromEntries(experiment.questions.map((name) => [name, verdict]));
  }
}
