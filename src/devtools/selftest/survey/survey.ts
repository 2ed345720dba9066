// The survey finds which way each of the model's guesses falls on this device. Start here. bench.ts
// opens the driver on a bus that watches, and each experiment reads its answers from that.
import { probe, setBusMastering } from '../../../hw/control/probe.js';
import { Registers } from '../../../hw/control/registers.js';
import { toError } from '../../../util/errors.js';
import type { Target } from '../target.js';
import { Bench, Disturbed, type Experiment, type Plan } from './bench.js';
import { dqoOwedCompletions, dqoReceive } from './dqo.js';
import { evidenceOf, verdictsOf, type Evidence } from './evidence.js';
import { findingsOf, notSeen, type Finding, type Verdicts } from './findings.js';
import { gqiCounters, gqiReceive } from './gqi.js';
import { dqoArming, gqiArming, msixAfterReset } from './interrupts.js';
import { readRegisters, type RegisterValues } from './life.js';
import { needlessReset, resetWithoutMastering } from './odd-resets.js';
import { restart } from './restart.js';
import { largestRings } from './rings.js';
import { statisticsInterval } from './statistics.js';

export interface Survey {
  readonly findings: Finding[];
  readonly evidence: Evidence;
  readonly ms: number;
}

/** A close may follow, and the wait for an echo. */
const SURVEY_MS = 50_000;

const experiments: readonly Experiment[] = [
  restart,
  gqiArming,
  dqoArming,
  msixAfterReset,
  gqiReceive,
  gqiCounters,
  dqoReceive,
  dqoOwedCompletions,
  largestRings,
  statisticsInterval,
  resetWithoutMastering,
  needlessReset,
];

/** The registers as the driver's probe would find them. Bring-up reports whatever is wrong. */
export async function firstLook(target: Target): Promise<RegisterValues | undefined> {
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

export function unsurveyed(reason: string, atProbe: RegisterValues | undefined): Survey {
  return { findings: findingsOf({}, reason), evidence: { atProbe }, ms: 0 };
}

/** Never rejects: what goes wrong is the reason why something was not seen. */
export async function survey(target: Target, plan: Plan): Promise<Survey> {
  const { clock } = target;
  const start = clock.now();
  try {
    const bench = new Bench(target, plan, SURVEY_MS);
    const verdicts: Verdicts = {};
    for (const experiment of experiments) Object.assign(verdicts, await attempt(bench, experiment));
    await bench.disconnect();
    const { lives, stopped = 'the device did not start' } = bench;
    return {
      findings: findingsOf({ ...verdicts, ...verdictsOf(lives) }, stopped),
      evidence: { atProbe: plan.atProbe, ...evidenceOf(lives) },
      ms: Math.round(clock.now() - start),
    };
  } catch (error) {
    return unsurveyed(toError(error).message, plan.atProbe);
  }
}

async function attempt(bench: Bench, experiment: Experiment, mayRepeat = true): Promise<Verdicts> {
  try {
    if (bench.stopped !== undefined) throw new Error(`the survey had stopped: ${bench.stopped}`);
    if (bench.msLeft <= 0) throw new Error('the survey ran out of time');
    return await experiment.run(bench);
  } catch (error) {
    if (error instanceof Disturbed && mayRepeat) return attempt(bench, experiment, false);
    const verdict = notSeen(toError(error).message);
    return Object.fromEntries(experiment.settles.map((name) => [name, verdict]));
  }
}
