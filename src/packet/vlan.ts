// Adds and removes VLAN tags.
import { checkChoice, checkInteger, checkKeys } from '../util/checks.js';
import { ETHER_TYPE_OFFSET, ETHERNET_HEADER, etherType, isTagType, VLAN_TAG } from './ethernet.js';
import { frameBytesOf, type FrameLike } from './headers.js';
import { readUint16, writeUint16 } from './layers.js';

/** The argument of `pushVlan`. */
export interface VlanFields {
  /** The VLAN id, from 0 to 4095. */
  readonly id: number;
  /** The priority, from 0 to 7. Default: 0. */
  readonly priority?: number | undefined;
  /** The kind of tag. `802.1ad` is the outer tag of a provider's network. Default: `802.1q`. */
  readonly type?: '802.1q' | '802.1ad' | undefined;
}

export const MAX_VLAN_ID = 0xfff;

export function hasVlanTag(frame: Uint8Array): boolean {
  return (
    frame.length >= ETHERNET_HEADER + VLAN_TAG && isTagType(readUint16(frame, ETHER_TYPE_OFFSET))
  );
}

/**
 * Returns a copy of a frame with a new outer VLAN tag. `tag` is a VLAN id from 0 to 4095, or the
 * tag's fields. Throws `invalid-option` for a bad tag. A frame that is shorter than an Ethernet
 * header is copied unchanged.
 */
export function pushVlan(frame: FrameLike, tag: number | VlanFields): Uint8Array {
  const fields = typeof tag === 'object' ? tag : { id: tag };
  checkKeys('pushVlan', fields, ['id', 'priority', 'type']);
  const id = checkInteger('A VLAN id', fields.id, 0, MAX_VLAN_ID);
  const priority = checkInteger('priority', fields.priority ?? 0, 0, 7);
  const type = checkChoice('type', fields.type ?? '802.1q', ['802.1q', '802.1ad']);
  const bytes = frameBytesOf(frame);
  // A runt with no EtherType has no place for a tag.
  if (bytes.length < ETHERNET_HEADER) return Uint8Array.from(bytes);
  const tagged = copyWithGap(bytes, VLAN_TAG);
  writeUint16(tagged, ETHER_TYPE_OFFSET, type === '802.1q' ? etherType.vlan : etherType.qinq);
  writeUint16(tagged, ETHER_TYPE_OFFSET + 2, (priority << 13) | id);
  return tagged;
}

/** Returns a copy of a frame without its outer VLAN tag. An untagged frame is copied unchanged. */
export function popVlan(frame: FrameLike): Uint8Array {
  const bytes = frameBytesOf(frame);
  return hasVlanTag(bytes) ? copyWithGap(bytes, -VLAN_TAG) : Uint8Array.from(bytes);
}

/** Copies a frame with `gap` more bytes after its MAC addresses, or fewer if `gap` is negative. */
export function copyWithGap(frame: Uint8Array, gap: number): Uint8Array {
  const copy = new Uint8Array(frame.length + gap);
  const rest = ETHER_TYPE_OFFSET + Math.max(0, -gap);
  copy.set(frame.subarray(0, ETHER_TYPE_OFFSET));
  copy.set(frame.subarray(rest), rest + gap);
  return copy;
}
