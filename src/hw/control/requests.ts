// Validates an application's requests to a running device, and sends them as admin commands. The
// lifecycle machine serves one request at a time.
import { checkInteger } from '../../util/checks.js';
import { GvnicError } from '../../util/errors.js';
import type { Adapter } from './adapter.js';
import { encodeAddRule, encodeDeleteRule, type FlowRule } from './admin/flow-rules.js';
import type { Admin } from './admin/queue.js';
import type { Session } from './session.js';
import { needsRestart, settingNames, type DesiredConfig, type Settings } from './settings.js';
import { configureFlowRule, deleteLeftoverFlowRules, readLinkSpeed } from './admin/commands.js';

export type DeviceRequest =
  | { readonly kind: 'configure'; readonly changes: Settings }
  | { readonly kind: 'addFlowRule'; readonly rule: FlowRule }
  | { readonly kind: 'deleteFlowRule'; readonly id: number }
  | { readonly kind: 'linkSpeed' }
  /** Recreates the queues, so that queue pairs can move between threads. */
  | { readonly kind: 'restart' };

/** The result of a request. It takes effect only once the lifecycle machine has stored it. */
export interface RequestOutcome {
  readonly desired: DesiredConfig;
  /** True if the change needs new queues. It is then kept only if the device restarts with it. */
  readonly needsRestart?: boolean;
  readonly result?: number;
}

export async function serveRequest(
  adapter: Adapter,
  desired: DesiredConfig,
  request: DeviceRequest,
  signal: AbortSignal,
): Promise<RequestOutcome> {
  const session = adapter.session!;
  const admin = session.admin.until(signal);
  const { rules } = desired;
  switch (request.kind) {
    case 'configure':
      return configure(adapter, admin, desired, request.changes);
    case 'addFlowRule': {
      const rule = assignRuleId(session, desired, request.rule);
      const body = encodeAddRule(rule);
      // Bring-up skipped deleting rules that outlived a reset. We have no rules yet, so delete all.
      if (desired.skipped?.includes('flowRules')) await deleteLeftoverFlowRules(admin);
      await configureFlowRule(admin, body);
      const skipped = desired.skipped?.filter((feature) => feature !== 'flowRules');
      const sorted = [...rules, rule].sort((a, b) => a.id - b.id);
      return { desired: { ...desired, rules: sorted, skipped }, result: rule.id };
    }
    case 'deleteFlowRule': {
      const { id } = request;
      if (!rules.some((rule) => rule.id === id)) {
        throw new GvnicError('invalid-option', `There is no flow rule ${id}. See nic.flowRules.`);
      }
      await configureFlowRule(admin, encodeDeleteRule(id));
      return { desired: { ...desired, rules: rules.filter((rule) => rule.id !== id) } };
    }
    case 'restart':
      return { desired, needsRestart: true };
    case 'linkSpeed':
      return { desired, result: await readLinkSpeed(admin) };
  }
}

async function configure(
  adapter: Adapter,
  admin: Admin,
  before: DesiredConfig,
  changes: Settings,
): Promise<RequestOutcome> {
  const session = adapter.session!;
  const settings = { ...before.settings, ...changes };
  const config = session.resolve(settings);
  const orphanedRule = before.rules.find(({ queue }) => queue >= config.queues);
  if (orphanedRule) {
    throw new GvnicError(
      'invalid-option',
      `Flow rule ${orphanedRule.id} uses queue ${orphanedRule.queue}. Delete it first.`,
    );
  }
  const lastWorkerPair = adapter.placement?.lastClaimedPair ?? -1;
  if (lastWorkerPair >= config.queues)
    throw new GvnicError(
      'invalid-option',
      `A worker has queue pair ${lastWorkerPair}. Close the workers first.`,
    );
  const desired = { ...before, settings };
  if (settingNames.some((name) => needsRestart[name] && config[name] !== session.config[name]))
    return { desired, needsRestart: true };
  await session.retune(admin, config);
  return { desired };
}

function assignRuleId(
  { config: { queues, capabilities } }: Session,
  { rules }: DesiredConfig,
  asked: FlowRule,
): DesiredConfig['rules'][number] {
  const { maxFlowRules } = capabilities;
  if (maxFlowRules === 0) {
    throw new GvnicError(
      'unsupported',
      'This device has no flow steering. See nic.capabilities.maxFlowRules.',
    );
  }
  if (rules.length >= maxFlowRules) {
    throw new GvnicError(
      'overflow',
      `The device takes ${maxFlowRules} flow rules. Delete one first.`,
    );
  }
  const gap = rules.findIndex(({ id }, index) => id !== index);
  const id = checkInteger('id', asked.id ?? (gap < 0 ? rules.length : gap), 0, maxFlowRules - 1);
  if (rules.some((rule) => rule.id === id)) {
    throw new GvnicError(
      'invalid-option',
      `Flow rule ${id} exists. Delete it first, or leave the id out.`,
    );
  }
  return Object.freeze({ ...asked, id, queue: checkInteger('queue', asked.queue, 0, queues - 1) });
}
