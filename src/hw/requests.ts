// Checks a request against the running device, and sends the admin commands that it takes.
import { checkInteger } from '../util/checks.js';
import { GvnicError } from '../util/errors.js';
import { encodeAddRule, encodeDeleteRule, type FlowRule } from './admin/flow-rules.js';
import type { Session } from './session.js';
import { needsRestart, settingNames, type Settings } from './settings.js';
import { configureFlowRule, readLinkSpeed } from './admin/commands.js';
import type { DesiredConfig, Outcome, Request } from '../machines/requests.js';

export async function serveRequest(
  session: Session,
  config: DesiredConfig,
  request: Request,
  signal: AbortSignal,
): Promise<Outcome> {
  const admin = session.admin.until(signal);
  const { rules } = config;
  switch (request.kind) {
    case 'configure':
      return configure(session, config, request.changes, signal);
    case 'addFlowRule': {
      const rule = placeRule(session, config, request.rule);
      await configureFlowRule(admin, encodeAddRule(rule));
      const sorted = [...rules, rule].sort((a, b) => a.id - b.id);
      return { config: { ...config, rules: sorted }, result: rule.id };
    }
    case 'deleteFlowRule': {
      const { id } = request;
      if (!rules.some((rule) => rule.id === id)) {
        throw new GvnicError('invalid-option', `There is no flow rule ${id}. See nic.flowRules.`);
      }
      await configureFlowRule(admin, encodeDeleteRule(id));
      return { config: { ...config, rules: rules.filter((rule) => rule.id !== id) } };
    }
    case 'linkSpeed':
      return { config, result: await readLinkSpeed(admin) };
  }
}

async function configure(
  session: Session,
  { settings: before, rules }: DesiredConfig,
  changes: Settings,
  signal: AbortSignal,
): Promise<Outcome> {
  const settings = { ...before, ...changes };
  const plan = session.replan(settings);
  const stranded = rules.find(({ queue }) => queue >= plan.queues);
  if (stranded) {
    throw new GvnicError(
      'invalid-option',
      `Flow rule ${stranded.id} uses queue ${stranded.queue}. Delete it first.`,
    );
  }
  const config = { settings, rules };
  if (settingNames.some((name) => needsRestart[name] && plan[name] !== session.plan[name]))
    return { config, needsRestart: true };
  await session.retune(plan, session.admin.until(signal));
  return { config };
}

function placeRule(
  { plan: { queues, capabilities } }: Session,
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
