// Checks where a new queue's rings lie, and which notification block the queue has.
import { hex } from '../../util/bytes.js';
import { PAGE_SIZE } from '../../protocol/pci.js';
import type { QueueEngine } from '../queues/engine.js';

export interface Region {
  readonly name: string;
  readonly address: number;
  readonly length: number;
}

export function regionsOf({ name, rings, setup }: QueueEngine): Region[] {
  const kinds = [setup.direction === 'tx' ? 'descriptor' : 'buffer', 'completion'];
  return rings.map(({ address, size, entrySize }, index) => ({
    name: `the ${kinds[index]} ring of ${name}`,
    address,
    length: size * entrySize,
  }));
}

export function overlap(one: Omit<Region, 'name'>, other: Region): boolean {
  return one.address < other.address + other.length && other.address < one.address + one.length;
}

export function checkLayout(engine: QueueEngine, others: QueueEngine[], counters: Region): void {
  const { context, block } = engine.setup;
  const own = regionsOf(engine);
  const taken = [counters, ...others.flatMap(regionsOf)];
  for (const ring of own) {
    // iPXE found that each ring seems to need a page of its own.
    if (ring.address % PAGE_SIZE !== 0)
      context.warn('unaligned-ring', `the ring at ${hex(ring.address)} does not start a page`, {
        queue: engine.name,
      });
    const other = taken.find((each) => overlap(ring, each));
    taken.push(ring);
    if (other === undefined) continue;
    context.warn('overlapping-rings', `${describe(ring)} overlaps ${describe(other)}`, {
      cause:
        "A ring's length is its number of entries times the size of one, which differs by ring.",
    });
  }
  const sharer = others.find(({ setup }) => setup.block === block);
  if (sharer === undefined) return;
  context.warn(
    'shared-notification-block',
    `its notification block is also that of ${sharer.name}`,
    {
      queue: engine.name,
      field: 'blockId',
      value: block.id,
      cause:
        'The reference drivers give each queue its own: TX queues the first half, RX the second.',
    },
  );
}

function describe({ name, address, length }: Region): string {
  return `${name} (${length} bytes at ${hex(address)})`;
}
