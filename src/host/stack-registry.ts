// Knows which network stacks run on each NIC, and warns when two would answer the same packets,
// or when workers have taken the queues of one.
import { warn } from '../util/warn.js';
import type { Ip } from './address.js';

export interface StackEntry {
  /** The addresses that the stack answers for. It is undefined if any address may be its own. */
  readonly addresses?: readonly Ip[];
  /** Whether the application has chosen, with a filter, which packets the stack gets. */
  readonly isFiltered?: boolean;
}

const WARNING =
  'Two network stacks now answer on one NIC, so pings get two replies, and each refuses the ports of the other. ' +
  "To serve UDP beside the kernel, open one host with openHost(nic, { tap: 'gv0' }), and no bridge. " +
  "To keep raw packets from the kernel, give openBridge a filter, such as 'not udp port 53'.";

export const LOST_QUEUES_REMEDY =
  'Call openHost in each worker, with the same options, or keep the queues on the main thread with the option workers.';

const stacks = new WeakMap<object, Set<StackEntry>>();
const warned = new WeakSet<StackEntry>();

/** Records a stack on the NIC that `identity` stands for. Returns a function that removes it. */
export function registerStack(identity: object, entry: StackEntry): () => void {
  const others = stacks.get(identity) ?? new Set();
  if ([...others].some((other) => bothAnswer(entry, other))) warn('GVNIC_TWO_STACKS', WARNING);
  stacks.set(identity, others.add(entry));
  return () => void others.delete(entry);
}

/** Warns, if the NIC has any stack on this thread, that the stack no longer gets its packets. */
export function warnOfLostQueues(identity: object): void {
  const unwarned = [...(stacks.get(identity) ?? [])].filter((entry) => !warned.has(entry));
  if (unwarned.length === 0) return;
  for (const entry of unwarned) warned.add(entry);
  warn(
    'GVNIC_LOST_QUEUES',
    `A host or a bridge on the main thread does not hear the queues that workers have. ${LOST_QUEUES_REMEDY}`,
  );
}

/** Whether another stack on the NIC may serve a port that is closed in the stack `entry`. */
export function hasRival(identity: object, entry: StackEntry): boolean {
  for (const other of stacks.get(identity) ?? [])
    if (other !== entry && mayShareAddress(entry, other)) return true;
  return false;
}

function bothAnswer(one: StackEntry, other: StackEntry): boolean {
  return !one.isFiltered && !other.isFiltered && mayShareAddress(one, other);
}

function mayShareAddress(
  { addresses: one }: StackEntry,
  { addresses: other }: StackEntry,
): boolean {
  return !one || !other || one.some((ip) => other.includes(ip));
}
