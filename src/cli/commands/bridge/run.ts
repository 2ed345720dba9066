import { openBridge, type Bridge } from '../../../entries/host.js';
import type { Nic, NicInfo } from '../../../entries/gvnic.js';
import { namesFile } from '../../../model/wires/text.js';
import { openDevice, type DeviceFlags, type OpenedNic } from '../../shared/device.js';
import { byReason, dropsOf } from '../../shared/drops.js';
import { totalCount } from '../../../devtools/replay/counts.js';
import { UsageError } from '../../shared/errors.js';
import { onInterrupt } from '../../shared/signals.js';
import { count, print, printJson, printNote, showProgress } from '../../shared/output.js';

export interface BridgeFlags extends DeviceFlags {
  readonly tap: string;
  readonly resetEvery?: number;
  readonly offloads: boolean;
  readonly json?: boolean;
}

export async function bridge(flags: BridgeFlags): Promise<void> {
  const { tap, resetEvery, offloads } = flags;
  if (flags.wire === `tap:${tap}` || flags.wire === `iface:${tap}`) {
    throw new UsageError(
      `--tap and --wire both name ${tap}. They are two ends, and need two names.`,
    );
  }
  const device = await openDevice(flags, {
    offloads,
    // The bridge goes by the device's word for a merged packet's checksum, as Linux does.
    model: { rscFillsChecksum: false },
  });
  const { nic } = device;
  try {
    if (offloads) await useRsc(nic);
    const ownResets = nic.stats().resets;
    const joined = await openBridge(nic, { tap, resetEvery, offloads });
    // What arrives before the start or after the end was not asked for, and is no loss.
    const before = namesFile(device.wire ?? '') ? {} : dropsOf(device);
    const summarize = (drops = dropsOf(device)): Summary =>
      summaryOf(device, joined, drops, before, ownResets);
    onInterrupt(() => joined.close());
    await printNote(nextSteps(nic.info, flags));
    const erase = showProgress(() => describe(summarize()));
    try {
      await Promise.race([joined.done, device.wireEnded]);
    } finally {
      erase();
      const drops = dropsOf(device);
      // Closing settles the frames that are still on their way.
      await device.close().catch(() => {});
      joined.close();
      const summary = summarize(Object.assign(drops, nic.stats().rx.dropped));
      await (flags.json ? printJson(summary) : print(describe(summary)));
    }
  } finally {
    await device.close();
  }
}

/** FreeBSD's driver reports that RSC ruins throughput at these MTUs. */
const BAD_FOR_RSC = { from: 7822, to: 8227 };

/** With the larger buffers, a packet of 64 KB fits in the 19 that RSC may use. */
async function useRsc(nic: Nic): Promise<void> {
  const { rsc, rxBufferSizes } = nic.capabilities;
  const { mtu } = nic.info;
  if (!rsc || (mtu >= BAD_FOR_RSC.from && mtu <= BAD_FOR_RSC.to)) return;
  // A device that refuses keeps its old settings, which work too.
  await nic.configure({ rsc, rxBufferSize: Math.max(...rxBufferSizes) }).catch(() => {});
}

/** What is running, and what to type to put traffic on it. */
function nextSteps({ device, format, mac, mtu }: NicInfo, flags: BridgeFlags): string {
  const { tap, wire } = flags;
  const head = `${tap} is joined to ${device} (${format}, ${mac}, MTU ${mtu}). Ctrl-C stops.`;
  const addressIt = `${head}\nGive it an address, as root, with a DHCP client or with:\n  ip address add ADDRESS/PREFIX dev ${tap}`;
  if (flags.device !== 'model') return addressIt;
  if (wire === undefined || wire === 'loopback' || wire === 'none') {
    return `${head}\nThe model's wire leads to no other machine. To make one, add: --wire tap:NAME`;
  }
  if (!wire.startsWith('tap:')) return addressIt;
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
  /** Of those sent, how many the model's wire did not carry. */
  readonly discarded: number;
  readonly received: number;
  readonly dropped: number;
  /** Frames from the wire for which the device had no queue or no buffer, as during a reset. */
  readonly missed: number;
  readonly resets: number;
  readonly detail: { readonly dropped: Readonly<Record<string, number>> };
}

type Drops = Readonly<Record<string, number>>;

function summaryOf(
  { nic, model }: OpenedNic,
  joined: Bridge,
  drops: Drops,
  before: Drops,
  ownResets: number,
): Summary {
  const { tx, resets } = nic.stats();
  const { toKernel, merged, dropped } = joined.stats();
  const reasons: Record<string, number> = { ...dropped };
  for (const [reason, frames] of Object.entries(drops))
    reasons[reason] = (reasons[reason] ?? 0) + frames - (before[reason] ?? 0);
  const { noQueue = 0, noBuffer = 0, ...others } = reasons;
  others['unsubscribed'] = 0;
  return {
    sent: tx.sent,
    unconfirmed: tx.unconfirmed,
    cancelled: tx.cancelled,
    discarded: model?.stats().discarded ?? 0,
    received: toKernel + merged,
    dropped: totalCount(others),
    missed: noQueue + noBuffer,
    resets: resets - ownResets,
    detail: { dropped: others },
  };
}

function describe({ detail, discarded, ...totals }: Summary): string {
  const reasons = byReason(detail.dropped);
  return [
    Object.entries(totals)
      .map(([name, value]) => `${count(value)} ${name}`)
      .join(', '),
    reasons && `Dropped: ${reasons}`,
    discarded > 0 && `${count(discarded)} of those sent never left on the wire`,
  ]
    .filter(Boolean)
    .join('. ');
}
