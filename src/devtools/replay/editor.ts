// Edits each frame of a replay: its addresses, its VLAN tag and its checksums.
import { ETHER_TYPE_OFFSET, parseMac } from '../../packet/ethernet.js';
import { readUint16, writeUint16 } from '../../packet/layers.js';
import { applyPlan } from '../../packet/rewrite/apply.js';
import { fixChecksums } from '../../packet/rewrite/fix-checksums.js';
import {
  KEEP,
  type EndpointPlan,
  type IpRule,
  type RewritePlan,
} from '../../packet/rewrite/plan.js';
import { hasVlanTag, MAX_VLAN_ID, popVlan, pushVlan } from '../../packet/vlan.js';

export interface FrameEdits {
  /** A MAC address, or `own` for the NIC's address. */
  readonly srcMac?: string;
  readonly dstMac?: string;
  readonly srcIp?: readonly IpRule[];
  readonly dstIp?: readonly IpRule[];
  readonly mapIp?: readonly IpRule[];
  readonly pushVlan?: number;
  readonly setVlan?: number;
  readonly popVlan?: boolean;
  readonly fixChecksums?: boolean;
}

/** Returns the edited frame: the same bytes changed in place, or a copy if its length changes. */
export type FrameEditor = (frame: Uint8Array) => Uint8Array;

/** Returns undefined if there is nothing to edit. */
export function editorOf(edits: FrameEdits, ownMac: string): FrameEditor | undefined {
  const plan = addressPlanOf(edits, ownMac);
  const retag = taggerOf(edits);
  if (!plan && !retag && !edits.fixChecksums) return undefined;
  return (frame) => {
    if (plan) applyPlan(plan, frame, 0, frame.length);
    if (edits.fixChecksums) fixChecksums(frame);
    return retag ? retag(frame) : frame;
  };
}

/** A replay's rules hold for whichever addresses they match, in the outer header alone. */
function addressPlanOf(edits: FrameEdits, ownMac: string): RewritePlan | undefined {
  const { srcMac, dstMac, srcIp = [], dstIp = [], mapIp = [] } = edits;
  const end = (mac: string | undefined, rules: readonly IpRule[]): EndpointPlan => ({
    mac: mac === undefined ? undefined : parseMac(mac === 'own' ? ownMac : mac),
    rules: [...rules, ...mapIp],
    port: KEEP,
  });
  const [from, to] = [end(srcMac, srcIp), end(dstMac, dstIp)];
  if (![from, to].some(({ mac, rules }) => mac ?? rules.length > 0)) return undefined;
  return { from, to, ttl: KEEP, version: 0, rewritesQuotes: false };
}

function taggerOf({
  pushVlan: pushed,
  setVlan: id,
  popVlan: pops,
}: FrameEdits): FrameEditor | undefined {
  if (pushed !== undefined) return (frame) => pushVlan(frame, pushed);
  if (id === undefined) return pops ? popVlan : undefined;
  return (frame) => {
    if (!hasVlanTag(frame)) return pushVlan(frame, id);
    const at = ETHER_TYPE_OFFSET + 2;
    writeUint16(frame, at, (readUint16(frame, at) & ~MAX_VLAN_ID) | id);
    return frame;
  };
}
