import type { NicInfo } from '../../index.js';
import type { BridgeFlags } from './run.js';

/** What is running, and what to type to put traffic on it. */
export function nextSteps({ device, format, mac, mtu }: NicInfo, flags: BridgeFlags): string {
  const { tap, wire } = flags;
  const head = `${tap} is joined to ${device} (${format}, ${mac}, MTU ${mtu}). Ctrl-C stops.`;
  if (flags.device !== 'model') {
    return `${head}\nGive it an address, as root, with a DHCP client or with:\n  ip address add ADDRESS/PREFIX dev ${tap}`;
  }
  if (!wire?.startsWith('tap:')) {
    return `${head}\nThe model's wire leads to no other machine. To make one, add: --wire tap:NAME`;
  }
  const far = wire.slice('tap:'.length);
  // In one namespace the kernel would take a short cut between its own two addresses.
  const commands = [
    'ip netns add far',
    `ip link set ${far} netns far`,
    `ip -n far address add 192.0.2.1/24 dev ${far}`,
    `ip -n far link set ${far} up`,
    `ip address add 192.0.2.2/24 dev ${tap}`,
    'ping 192.0.2.1',
  ];
  return [`${head}\nTo put a machine at the far end of the wire, as root:`, ...commands].join(
    '\n  ',
  );
}
