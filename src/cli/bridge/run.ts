import { openBridge, type Bridge } from '../../net/host/index.js';
import type { Nic, NicInfo } from '../../index.js';
import { openDevice, type DeviceFlags } from '../device.js';
import { UsageError } from '../errors.js';
import { onInterrupt } from '../interrupt.js';
import { count, print, printJson, printNote, showProgress } from '../output.js';

export interface BridgeFlags extends DeviceFlags {
  readonly tap: string;
  readonly resetEvery?: number;
  readonly json?: boolean;
}

export async function bridge(flags: BridgeFlags): Promise<void> {
  const { tap, resetEvery } = flags;
  if (flags.wire === `tap:${tap}`) {
    throw new UsageError(
      `--tap and --wire both name ${tap}. They are two ends, and need two names.`,
    );
  }
  const device = await openDevice(flags);
  const { nic } = device;
  try {
    const joined = await openBridge(nic, { tap, resetEvery });
    onInterrupt(() => joined.close());
    await printNote(nextSteps(nic.info, flags));
    const erase = showProgress(() => describe(summarize(nic, joined)));
    try {
      await joined.done;
    } finally {
      erase();
      // Closing settles the frames that are still on their way.
      await device.close().catch(() => {});
      const summary = summarize(nic, joined);
      await (flags.json ? printJson(summary) : print(describe(summary)));
    }
  } finally {
    await device.close();
  }
}

/** What is running, and what to type to put traffic on it. */
function nextSteps({ device, format, mac, mtu }: NicInfo, flags: BridgeFlags): string {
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

interface Summary {
  readonly sent: number;
  readonly unconfirmed: number;
  readonly cancelled: number;
  readonly received: number;
  readonly dropped: number;
  readonly resets: number;
  readonly detail: { readonly dropped: Readonly<Record<string, number>> };
}

function summarize(nic: Nic, joined: Bridge): Summary {
  const { tx, rx, resets } = nic.stats();
  const { toKernel, dropped } = joined.stats();
  // What arrives before the start or after the end was not asked for, and is no loss.
  const inDriver = Object.assign({}, rx.dropped, { unsubscribed: 0 });
  const reasons = Object.fromEntries([...Object.entries(dropped), ...Object.entries(inDriver)]);
  return {
    sent: tx.sent,
    unconfirmed: tx.unconfirmed,
    cancelled: tx.cancelled,
    received: toKernel,
    dropped: Object.values(reasons).reduce((total, frames) => total + frames),
    resets,
    detail: { dropped: reasons },
  };
}

function describe({ detail, ...totals }: Summary): string {
  const list = (counts: [string, number][]): string =>
    counts.map(([name, value]) => `${count(value)} ${name}`).join(', ');
  const reasons = list(Object.entries(detail.dropped).filter(([, frames]) => frames > 0));
  return list(Object.entries(totals)) + (reasons && `. Dropped: ${reasons}`);
}
