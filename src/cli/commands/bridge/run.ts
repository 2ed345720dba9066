import { openBridge, type Bridge } from '../../../entries/host.js';
import type { Nic, NicInfo } from '../../../entries/gvnic.js';
import { isFileWireText } from '../../../model/wires/text.js';
import { openDevice, type DeviceFlags, type OpenedNic } from '../../shared/device.js';
import { describeByReason, rxDropsByReason } from '../../shared/drops.js';
import { totalCount } from '../../../util/counters.js';
import { UsageError } from '../../shared/errors.js';
import { onInterrupt } from '../../shared/signals.js';
import { formatCount, print, printJson, printNote, showProgress } from '../../shared/output.js';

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
    // The bridge trusts the device's checksum verdict on an RSC packet, as Linux does, so the model
    // need not compute that checksum.
    model: { rscFillsChecksum: false },
  });
  const { nic } = device;
  try {
    if (offloads) await enableRsc(nic);
    const setupResets = nic.stats().resets;
    const tapBridge = await openBridge(nic, { tap, resetEvery, offloads });
    // Frames dropped before the bridge started are not counted as lost, unless the wire is a file.
    const dropsAtStart = isFileWireText(device.wire ?? '') ? {} : rxDropsByReason(device);
    const summarize = (drops = rxDropsByReason(device)): BridgeSummary =>
      bridgeSummaryOf(device, tapBridge, drops, dropsAtStart, setupResets);
    onInterrupt(() => tapBridge.close());
    await printNote(nextSteps(nic.info, flags));
    const hideProgress = showProgress(() => describeBridge(summarize()));
    try {
      await Promise.race([tapBridge.done, device.wireEnded]);
    } finally {
      hideProgress();
      const drops = rxDropsByReason(device);
      // Closing the device gives each frame in flight its final status, for the summary.
      await device.close().catch(() => {});
      tapBridge.close();
      const summary = summarize(Object.assign(drops, nic.stats().rx.dropped));
      await (flags.json ? printJson(summary) : print(describeBridge(summary)));
    }
  } finally {
    await device.close();
  }
}

/** FreeBSD's driver reports that RSC ruins throughput at these MTUs. */
const MTUS_BAD_FOR_RSC = { from: 7822, to: 8227 };

/** Turns on RSC with the largest RX buffers, so that 64 KB fits in RSC's limit of 19 buffers. */
async function enableRsc(nic: Nic): Promise<void> {
  const { rsc, rxBufferSizes } = nic.capabilities;
  const { mtu } = nic.info;
  if (!rsc || (mtu >= MTUS_BAD_FOR_RSC.from && mtu <= MTUS_BAD_FOR_RSC.to)) return;
  // A device that refuses keeps its old settings, which work too.
  await nic.configure({ rsc, rxBufferSize: Math.max(...rxBufferSizes) }).catch(() => {});
}

/** Describes the running bridge, and the commands that put traffic on it. */
function nextSteps({ device, format, mac, mtu }: NicInfo, flags: BridgeFlags): string {
  const { tap, wire } = flags;
  const head = `${tap} is joined to ${device} (${format}, ${mac}, MTU ${mtu}). Ctrl-C stops.`;
  const addressAdvice = `${head}\nGive it an address, as root, with a DHCP client or with:\n  ip address add ADDRESS/PREFIX dev ${tap}`;
  if (flags.device !== 'model') return addressAdvice;
  if (wire === undefined || wire === 'loopback' || wire === 'none') {
    return `${head}\nThe model's wire leads to no other machine. To make one, add: --wire tap:NAME`;
  }
  if (!wire.startsWith('tap:')) return addressAdvice;
  const far = wire.slice('tap:'.length);
  // The far TAP needs its own namespace, or the kernel would deliver locally and skip the bridge.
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

type Drops = Readonly<Record<string, number>>;

interface BridgeSummary {
  readonly sent: number;
  readonly unconfirmed: number;
  readonly cancelled: number;
  /** Sent frames that the model's wire did not carry. */
  readonly discarded: number;
  readonly received: number;
  readonly dropped: number;
  /** Frames from the wire for which the device had no queue or no buffer, as during a reset. */
  readonly missed: number;
  readonly resets: number;
  readonly detail: { readonly dropped: Drops };
}

function bridgeSummaryOf(
  { nic, model }: OpenedNic,
  tapBridge: Bridge,
  drops: Drops,
  dropsAtStart: Drops,
  setupResets: number,
): BridgeSummary {
  const { tx, resets } = nic.stats();
  const { toKernel, merged, dropped } = tapBridge.stats();
  const reasons: Record<string, number> = { ...dropped };
  for (const [reason, frames] of Object.entries(drops))
    reasons[reason] = (reasons[reason] ?? 0) + frames - (dropsAtStart[reason] ?? 0);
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
    resets: resets - setupResets,
    detail: { dropped: others },
  };
}

function describeBridge({ detail, discarded, ...totals }: BridgeSummary): string {
  const reasons = describeByReason(detail.dropped);
  return [
    Object.entries(totals)
      .map(([name, value]) => `${formatCount(value)} ${name}`)
      .join(', '),
    reasons && `Dropped: ${reasons}`,
    discarded > 0 && `${formatCount(discarded)} of those sent never left on the wire`,
  ]
    .filter(Boolean)
    .join('. ');
}
