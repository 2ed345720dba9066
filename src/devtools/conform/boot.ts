// One boot: serves a device, starts the guest on it, runs a case's checks, and gives a verdict.
import { join } from 'node:path';
import { serveModel, type ModelServer } from '../../model/server/index.js';
import type { WarningName } from '../../model/violation.js';
import { observeDevice } from '../trace/observe-device.js';
import { recordTrace, type Recording } from '../trace/recorder.js';
import { ECHO_PORT, GUEST } from './addresses.js';
import { checks, type Case, type CheckName } from './cases.js';
import type { CheckContext } from './checks/check.js';
import { checkEcho } from './checks/echo.js';
import { DriverProgress } from './driver-progress.js';
import { Guest } from './guest.js';
import { Network } from './network.js';
import { CheckFailure, type Evidence, type Verdict } from './result.js';
import { inSeconds, Traffic } from './traffic.js';

/** The JSON of one case stays small even if the driver breaks the protocol on every frame. */
const MAX_VIOLATIONS = 20;
/** These warnings show that a driver which went no further than the description had meant to. */
const SIGNS_OF_TRYING: readonly WarningName[] = ['no-admin-doorbell', 'unknown-opcode'];

export interface BootOptions {
  /** The program that boots the guest, and its arguments. */
  readonly command: readonly string[];
  /** How long a guest may take from its start to its first answer. */
  readonly bootTimeoutMs: number;
  /** How long a running guest may take to answer, or to recover from a fault. */
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

interface Judgement {
  readonly verdict: Verdict;
  readonly reason: string;
  readonly failedCheck?: CheckName | undefined;
}

export interface Boot extends Judgement {
  readonly evidence: Evidence;
  readonly hasConnected: boolean;
  readonly hasTouchedRegisters: boolean;
  /** How the command ended, if it ended by itself. */
  readonly ending: string | undefined;
  readonly lastOutput: readonly string[];
  readonly trace: string;
  readonly log: string;
}

/** `folder` is an empty private folder, which takes the socket, the trace and the guest's output. */
export async function boot(subject: Case, folder: string, options: BootOptions): Promise<Boot> {
  const socket = join(folder, 'socket');
  const [trace, log] = [join(folder, 'trace'), join(folder, 'log')];
  const network = new Network();
  const server = await serveModel(socket, { ...subject.device, wire: network.wire });
  let guest: Guest | undefined;
  let recording: Recording | undefined;
  try {
    const progress = new DriverProgress(server, subject.format);
    recording = recordTrace(observeDevice(server), trace);
    guest = await Guest.start(options.command, { socket, log, caseName: subject.name });
    const traffic = new Traffic({ ...options, network, guest, progress });
    const quirks = subject.device.quirks ?? [];
    const context = { server, traffic, progress, quirks, measured: {} };
    const judgement = await judge(subject, context, options.bootTimeoutMs);
    // Ending the guest resets the device, so the evidence is taken first.
    const evidence = evidenceOf(context);
    const { hasConnected, hasTouchedRegisters } = progress;
    const seen = { evidence, hasConnected, hasTouchedRegisters, ending: guest.ending };
    return { ...judgement, ...seen, lastOutput: await guest.lastOutput(), trace, log };
  } finally {
    await guest?.stop();
    await server.close();
    await recording?.close();
  }
}

async function judge(subject: Case, context: CheckContext, bootMs: number): Promise<Judgement> {
  const { server, traffic } = context;
  let check: CheckName | undefined;
  try {
    await awaitFirstAnswer(context, bootMs);
    let reason = await checkEcho(context);
    failOnViolation(server);
    for (check of subject.checks) {
      reason = await checks[check](context);
      failOnViolation(server);
    }
    if (subject.checks.length > 1) reason = `The guest passed ${subject.checks.join(', ')}.`;
    return { verdict: 'pass', reason };
  } catch (error) {
    if (!(error instanceof CheckFailure)) throw error;
    // Only the plain device can show that a format is missing. Any other case changes more.
    const lack = subject.subject === 'start' && traffic.probes.answered === 0 && lackOf(context);
    if (lack) return { verdict: 'unsupported', reason: lack };
    const where = check && subject.checks.length > 1 ? `In ${check}: ` : '';
    const reason = where + error.message;
    return { verdict: 'fail', reason, failedCheck: check };
  }
}

async function awaitFirstAnswer(context: CheckContext, bootMs: number): Promise<void> {
  const { server, traffic, progress } = context;
  const hasAnswered = (): boolean => traffic.probes.answered > 0;
  const start = performance.now();
  await traffic.probeUntil(() => hasAnswered() || server.violations.length > 0, bootMs);
  // A violation has decided the verdict. A shorter wait shows whether frames move all the same.
  if (!hasAnswered() && progress.refusedFormat === undefined) {
    const left = bootMs - (performance.now() - start);
    await traffic.probeUntil(hasAnswered, Math.min(left, traffic.timeoutMs));
  }
  if (hasAnswered()) return;
  const waited = inSeconds(performance.now() - start);
  throw new CheckFailure(`The guest answered nothing in ${waited}. ${howFarItGot(context)}`);
}

function howFarItGot({ server, progress }: CheckContext): string {
  if (!progress.hasConnected) return 'The command never connected to the socket.';
  if (!progress.hasTouchedRegisters) return "No driver touched the device's registers.";
  const { waitingFor } = server.snapshot();
  if (waitingFor) return `The device is waiting for ${waitingFor}.`;
  const { transmitted, received } = server.stats();
  const moved = `Its driver was given ${received} frames, and sent ${transmitted}.`;
  return `${moved} The guest must have the address ${GUEST.ip}, and answer ping or UDP port ${ECHO_PORT}.`;
}

function failOnViolation({ violations }: ModelServer): void {
  if (violations.length > 0)
    throw new CheckFailure(`The driver broke the protocol: ${violations[0]!.name}.`);
}

/** Says how the driver showed that it lacks the format on offer, if it did. */
function lackOf({ server, progress }: CheckContext): string | undefined {
  if (progress.refusedFormat)
    return `The driver asked for ${progress.refusedFormat}, which this device does not offer.`;
  const hasTried =
    progress.hasTriedToConfigure ||
    server.violations.length > 0 ||
    server.warnings.some(({ name }) => SIGNS_OF_TRYING.includes(name));
  return progress.hasReadDescription && !hasTried
    ? "The driver read the device's description, and went no further."
    : undefined;
}

function evidenceOf({ server, traffic, quirks, measured }: CheckContext): Evidence {
  const device = server.snapshot();
  return {
    seconds: Math.round(device.at / 100) / 10,
    quirks,
    sent: traffic.probes.count,
    answered: traffic.probes.answered,
    protocols: traffic.protocols,
    ...measured,
    stats: server.stats(),
    violations: server.violations.slice(0, MAX_VIOLATIONS),
    warnings: [...server.warnings],
    device,
  };
}
