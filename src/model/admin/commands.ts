import {
  admin,
  capabilityMask,
  driverInfo,
  driverParameter,
  linkSpeed,
  LINUX_CAPABILITIES,
  nicTimestampReport,
  type CommandFields,
  type CommandName,
} from '../../protocol/admin.js';
import { ptypeMap } from '../rx-metadata.js';
import { nicTime } from '../device-context.js';
import type { Firmware } from '../firmware.js';
import { limits } from '../options.js';
import { encodeDescription } from './description.js';
import { checkField, checkState, Refusal } from './refusal.js';
import { DeviceResources } from './resources.js';
import { reportStats } from './stats-reporter.js';
import * as steering from './steering-commands.js';

/** The smallest MTU that FreeBSD's driver sets. Other drivers go no lower than 68. */
const MIN_MTU = 46;

type Handlers = {
  [Name in CommandName]: (firmware: Firmware, fields: CommandFields<Name>) => void;
};

function configured({ resources }: Firmware): DeviceResources {
  checkState(resources !== undefined, 'resources are not configured');
  return resources;
}

/** iPXE and DPDK send teardown commands after a reset and ignore the errors, so only warn. */
function forTeardown({ context, resources }: Firmware): DeviceResources {
  if (resources) return resources;
  context.warn('needless-teardown', 'resources are not configured');
  throw new Refusal('failedPrecondition');
}

export const handlers: Handlers = {
  verifyDriver(firmware, fields) {
    const { address, length } = fields;
    firmware.checkOptionalCommand();
    checkField(
      fields,
      'length',
      (each) => each === driverInfo.size,
      `driver information of ${length} bytes`,
    );
    const info = driverInfo.decode(firmware.context.space.read(address, length));
    firmware.checkLinuxValue(
      info.osMajor > 0 && (info.capabilities & ~BigInt(LINUX_CAPABILITIES)) === 0n,
    );
    firmware.osType = info.osType;
    firmware.alternateMiss = (info.capabilities & BigInt(capabilityMask.alternateMiss)) !== 0n;
  },
  describeDevice(firmware, fields) {
    const { address, version, availableLength } = fields;
    checkField(
      fields,
      'version',
      (each) => each === admin.descriptorVersion,
      `descriptor version ${version}`,
    );
    const { context } = firmware;
    const description = encodeDescription(context.spec);
    // A short buffer is only a warning, because iPXE once asked for just the first 40 bytes.
    if (availableLength < description.length) {
      const detail = `a buffer of ${availableLength} bytes for a description of ${description.length}`;
      context.warn('short-description-buffer', detail, {
        field: 'availableLength',
        value: availableLength,
      });
    }
    context.space.write(address, description.subarray(0, availableLength));
  },
  configureResources(firmware, fields) {
    checkState(firmware.resources === undefined, 'resources are configured already');
    firmware.resources = new DeviceResources(firmware.context, fields);
  },
  deconfigureResources(firmware) {
    const resources = forTeardown(firmware);
    checkState(!resources.inUse, 'queues or page lists still exist');
    resources.close();
    firmware.resources = undefined;
  },

  registerPageList: (firmware, fields) => configured(firmware).registerPageList(fields),
  unregisterPageList: (firmware, { pageListId }) =>
    forTeardown(firmware).unregisterPageList(pageListId),
  createTxQueue: (firmware, fields) =>
    configured(firmware).createTx(fields, firmware.egress, firmware.alternateMiss),
  createRxQueue(firmware, fields) {
    configured(firmware).createRx(fields);
    firmware.egress.onRxQueueCreated();
  },
  destroyTxQueue: (firmware, { queueId }) => forTeardown(firmware).destroy('tx', queueId),
  destroyRxQueue: (firmware, { queueId }) => forTeardown(firmware).destroy('rx', queueId),

  setDriverParameter(firmware, fields) {
    const { type, value } = fields;
    firmware.checkOptionalCommand();
    if (type !== driverParameter.mtu) throw new Refusal('unimplemented');
    const isMtu = (mtu: number): boolean => mtu >= MIN_MTU && mtu <= firmware.context.spec.mtu;
    checkField(fields, 'value', isMtu, `an MTU of ${value}`);
    firmware.mtu = value;
  },
  reportStats,
  reportLinkSpeed(firmware, { address }) {
    const { context } = firmware;
    firmware.checkOptionalCommand();
    context.space.write(address, linkSpeed.encode({ megabitsPerSecond: limits.megabitsPerSecond }));
  },
  getPtypeMap: (firmware, { address, length }) => firmware.respond(address, length, ptypeMap()),
  reportNicTimestamp(firmware, { address, length }) {
    firmware.requireFeature('nicTimestamp');
    firmware.checkOptionalCommand();
    const nanoseconds = BigInt(nicTime(firmware.context));
    firmware.respond(address, length, nicTimestampReport.encode({ nanoseconds }));
  },

  configureRss: steering.setRss,
  queryRss: steering.queryRss,
  queryFlowRules: steering.queryFlowRules,
  extended: steering.runExtendedCommand,
};
