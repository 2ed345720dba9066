// Says why a fault cannot strike in a queue format, with the device's features, or in its state.
import type { CommandName } from '../protocol/admin.js';
import type { DeviceFeature } from '../protocol/description.js';
import { isDqo, usesPageLists, type Format } from '../protocol/formats.js';
import type { DeviceState } from './activity.js';
import type { Fault } from './faults.js';
import type { DeviceSpec } from './options.js';

interface FormatFamily {
  readonly name: string;
  includes(format: Format): boolean;
}

const DQO: FormatFamily = { name: 'DQO', includes: isDqo };
const GQI: FormatFamily = { name: 'GQI', includes: (format) => !isDqo(format) };
const QPL: FormatFamily = { name: 'QPL', includes: usesPageLists };

const familyOfFault: Partial<Record<Fault['type'], FormatFamily>> = {
  miss: DQO,
  'hold-tx-completion': DQO,
  'reorder-tx': DQO,
  'reorder-rx': DQO,
  'duplicate-tx-completion': DQO,
  'invalid-rx-completion': DQO,
  'duplicate-rx-completion': DQO,
  'forget-event': GQI,
  'rx-unfinished': GQI,
};

const familyOfCommand: Partial<Record<CommandName, FormatFamily>> = {
  getPtypeMap: DQO,
  registerPageList: QPL,
  unregisterPageList: QPL,
};

const featureOfCommand: Partial<Record<CommandName, DeviceFeature>> = {
  queryRss: 'rssConfig',
  queryFlowRules: 'flowSteering',
  extended: 'flowSteering',
  reportNicTimestamp: 'nicTimestamp',
};

/** Returns why a pending fault cannot strike, as a clause. `chosen` is the driver's format. */
export function obstacleTo(
  fault: Fault,
  { formats, features }: DeviceSpec,
  chosen: Format | undefined,
): string | undefined {
  const lacks = (family: FormatFamily | undefined): family is FormatFamily =>
    family !== undefined && !(chosen ? [chosen] : formats).some((each) => family.includes(each));
  const instead = chosen ? `the driver chose ${chosen}` : `the device offers ${formats.join(', ')}`;
  const family = familyOfFault[fault.type];
  if (lacks(family)) return `it needs a ${family.name} format, and ${instead}`;
  for (const command of [fault.onCommand, 'command' in fault ? fault.command : undefined]) {
    if (command === undefined) continue;
    const [own, feature] = [familyOfCommand[command], featureOfCommand[command]];
    if (lacks(own)) return `a driver sends ${command} only in a ${own.name} format, and ${instead}`;
    if (feature && !features.includes(feature))
      return `a driver sends ${command} only to a device with the feature ${feature}, which this one lacks`;
  }
  return undefined;
}

/** Returns why a fault that acts at once has no effect on a device in this state, as a clause. */
export function obstacleInState({ type }: Fault, state: DeviceState): string | undefined {
  if (state === 'removed' && type !== 'clear') return 'the device is unplugged';
  const needsDriver = type === 'request-reset' || type === 'silent-reset';
  return needsDriver && state === 'reset' ? 'no driver has started the device' : undefined;
}
