// A host on its way to a lease, and one that has it.
import { record } from '../../support/rig.js';
import { arpReply, dhcpAnswer, lan } from './lan.js';

export const [OFFER, ACK, NAK] = [2, 5, 6];
export const ALL = '255.255.255.255';
const isIp = (frame) => frame[13] === 0;

export async function asking(options = {}) {
  const parts = await lan();
  const opening = parts.open(options);
  opening.catch(() => {});
  const discover = (await parts.arrive()).find(isIp);
  /** The client's questions in the next `ms`, with the server answering ARP. */
  const within = async (ms) => {
    await parts.clock.advance(ms);
    return (await parts.arrive(arpReply())).filter(isIp);
  };
  return { ...parts, opening, discover, within };
}

export async function leased(options = {}, { offered = {}, ...hostOptions } = {}) {
  const parts = await asking(hostOptions);
  const [request] = await parts.arrive(dhcpAnswer(parts.discover, OFFER, offered));
  await parts.arrive(dhcpAnswer(request, ACK, options));
  const host = await parts.opening;
  return { ...parts, request, host, states: record(host.dhcpState$).values };
}
