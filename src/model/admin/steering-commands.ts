import { extendedOpcode, osType, type CommandFields } from '../../protocol/admin.js';
import { isDqo } from '../../protocol/formats.js';
import {
  flowConfigure,
  flowIdEntry,
  flowOperation,
  flowQuery,
  flowQueryEntry,
  flowQueryHeader,
  flowSpec,
  flowType,
  LINUX_HASH_TYPES,
  rss,
  rssQueryHeader,
  rssTableEntry,
} from '../../protocol/steering.js';
import type { Firmware } from '../firmware.js';
import { limits } from '../options.js';
import { checkArg, checkField, Refusal } from './refusal.js';

/**
 * Works even without the RSS feature, because in DQO Linux sends this command regardless. A field
 * that is zero leaves its setting unchanged.
 */
export function setRss(firmware: Firmware, fields: CommandFields<'configureRss'>): void {
  const { context, steering, resources } = firmware;
  if (resources && !isDqo(resources.format)) firmware.checkOptionalCommand();
  firmware.checkLinuxValue(fields.hashTypes === LINUX_HASH_TYPES);
  const { space, spec } = context;
  const { algorithm, keySize, tableSize } = fields;
  checkField(
    fields,
    'algorithm',
    (id) => id <= rss.algorithmToeplitz,
    `RSS algorithm ${algorithm}`,
  );
  checkField(
    fields,
    'keySize',
    (size) => size === 0 || size === rss.defaultKeySize,
    `an RSS key of ${keySize} bytes`,
  );
  checkField(
    fields,
    'tableSize',
    (size) => size === 0 || rss.defaultTableSize % size === 0,
    `an RSS table of ${tableSize} entries`,
  );
  // Windows turns RSS off with no hash types and no algorithm. It gives a key's size, but no key.
  if (algorithm === 0 && fields.hashTypes === 0 && fields.keyAddress === 0 && keySize > 0) {
    steering.hashTypes = 0;
    return;
  }
  const key = space.read(fields.keyAddress, keySize);
  const entries = space.read(fields.tableAddress, tableSize * rssTableEntry.size);
  const table = rssTableEntry.decodeArray(entries, tableSize).map(({ queueId }) => queueId);
  checkArg(
    table.every((id) => id < spec.queues),
    'the RSS table names a queue beyond the maximum',
  );
  if (keySize > 0) steering.key = key;
  // Repeat a short table to full size. Windows sends one if the OS gives it one.
  if (tableSize > 0)
    steering.table = Array.from(
      { length: rss.defaultTableSize },
      (_, at) => table[at % tableSize]!,
    );
  steering.hashTypes = fields.hashTypes || steering.hashTypes;
}

export function queryRss(
  firmware: Firmware,
  { address, availableLength }: CommandFields<'queryRss'>,
): void {
  firmware.requireFeature('rssConfig');
  const { steering, resources } = firmware;
  const table = steering.tableFor(resources?.rxIds ?? []).map((queueId) => ({ queueId }));
  const body = [...steering.key, ...rssTableEntry.encodeArray(table)];
  const header = rssQueryHeader.encode({
    totalLength: rssQueryHeader.size + body.length,
    hashTypes: steering.hashTypes,
    algorithm: rss.algorithmToeplitz,
  });
  firmware.respond(address, availableLength, Uint8Array.of(...header, ...body));
}

export function runExtendedCommand(firmware: Firmware, fields: CommandFields<'extended'>): void {
  if (fields.innerOpcode !== extendedOpcode.configureFlowRule) throw new Refusal('unimplemented');
  firmware.requireFeature('flowSteering');
  checkArg(
    fields.innerLength === flowConfigure.size,
    `a flow command of ${fields.innerLength} bytes`,
  );
  const { context, steering } = firmware;
  const { operation, ...rule } = flowConfigure.decode(
    context.space.read(fields.innerAddress, flowConfigure.size),
  );
  const others = steering.rules.filter(({ location }) => location !== rule.location);
  const exists = others.length < steering.rules.length;
  if (operation === flowOperation.reset) {
    steering.rules = [];
  } else if (operation === flowOperation.delete) {
    if (!exists) throw new Refusal('notFound');
    steering.rules = others;
  } else {
    checkArg(operation === flowOperation.add, `flow operation ${operation}`);
    checkArg(rule.flowType <= flowType.espv6, `flow type ${rule.flowType}`);
    checkArg(rule.queueId < context.spec.queues, `a flow rule for queue ${rule.queueId}`);
    if (exists) throw new Refusal('alreadyExists');
    if (others.length >= limits.flowRules) throw new Refusal('resourceExhausted');
    if (firmware.osType === osType.dpdk && rule.flowType >= flowType.tcpv6) {
      for (const spec of [rule.key, rule.mask]) reverseAddressWords(spec);
    }
    steering.rules = [...others, rule].sort((a, b) => a.location - b.location);
  }
}

export function queryFlowRules(firmware: Firmware, fields: CommandFields<'queryFlowRules'>): void {
  firmware.requireFeature('flowSteering');
  const { query, startLocation, availableLength } = fields;
  checkArg(query <= flowQuery.stats, `flow query ${query}`);
  const { rules } = firmware.steering;
  const entry = query === flowQuery.rules ? flowQueryEntry : flowIdEntry;
  const room =
    query === flowQuery.stats
      ? 0
      : Math.max(0, (availableLength - flowQueryHeader.size) / entry.size);
  const returned = rules
    .filter(({ location }) => location >= startLocation)
    .slice(0, Math.floor(room));
  const body = entry.encodeArray(returned);
  const header = flowQueryHeader.encode({
    ruleCount: rules.length,
    maxRules: limits.flowRules,
    returnedCount: returned.length,
    totalLength: flowQueryHeader.size + body.length,
  });
  firmware.respond(fields.address, availableLength, Uint8Array.from([...header, ...body]));
}

/** DPDK writes the four words of an IPv6 address backwards, where Linux keeps network order. */
function reverseAddressWords(spec: Uint8Array): void {
  for (const { offset } of [flowSpec.fields.srcIp, flowSpec.fields.dstIp]) {
    new Uint32Array(spec.buffer, spec.byteOffset + offset, 4).reverse();
  }
}
