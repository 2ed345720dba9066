// This folder records, from outside the driver, what goes into a NIC and what comes out. This file
// defines the records. nic.ts wraps a NIC so that its calls and subscriptions are recorded.
import { Subject } from 'rxjs';
import type { Settings } from '../../../hw/control/settings.js';
import type { NicEvent } from '../../../nic/events.js';
import { flowHash } from '../../../packet/flow-hash.js';
import type { SendResult } from '../../../streams/tx/send.js';
import type { SendSummary } from '../../../streams/tx/send-all.js';
import type { CallSite } from '../call-site.js';
import { contentHash, segmentHashes } from './hashes.js';

/** A NIC's user. Each has its own wrapper, so the script's calls never count as the app's. */
export type NicUser = 'app' | 'script' | 'kit';

/** A frame, identified by a hash of its contents. */
export interface HashedFrame {
  hash: string;
  /** For TCP data, a hash that still identifies the segment after RSC has merged it. */
  readonly segment?: string | undefined;
}

/** A frame that was given to the driver, and so should leave on the wire. */
export interface SubmittedFrame extends HashedFrame {
  /** The id of the `sendAll` call that took the frame. Order holds only within one call. */
  readonly stream?: number | undefined;
  /** The TX queue, if the caller chose one. */
  readonly queue?: number | undefined;
  readonly flow: number;
  /** The result of the `send` call, if the frame was sent that way. */
  result?: SendResult;
}

export interface DeliveredFrame extends HashedFrame {
  readonly queue: number;
  readonly flow: number;
}

/** A received packet, or one frame of a burst, as its first subscriber saw it. */
export interface ReceivedPacket {
  readonly hash: string;
  readonly queue: number;
  readonly mss: number;
  reachedApp: boolean;
}

export interface CallRecord {
  readonly name: string;
  by?: NicUser;
  site?: CallSite;
  settled: boolean;
  /** For `sendAll`: the number of frames that it took from its source, and its final summary. */
  taken?: number;
  summary?: SendSummary;
}

export interface SubscriptionRecord {
  readonly by: NicUser;
  /** The stream's name, such as `nic.rx[1].bursts$`. */
  readonly stream: string;
  readonly site: CallSite;
  /** Set if the stream carries packets or bursts. Without `queue`, it covers all RX queues. */
  readonly receives?: { readonly kind: 'packets' | 'bursts'; readonly queue?: number } | undefined;
  /** The last error that passed through the subscriber's RxJS operators. */
  thrown?: { readonly error: unknown };
}

/** A subscription that has ended, with the virtual time and the NIC's state at that moment. */
export interface EndedSubscription extends SubscriptionRecord {
  readonly at: number;
  readonly state: string;
}

/** The record of one NIC's traffic, calls and subscriptions, which the checks read afterwards. */
export class NicLog {
  readonly submitted: SubmittedFrame[] = [];
  /** The hash of each frame that left on the wire. */
  readonly left: string[] = [];
  readonly arrived: HashedFrame[] = [];
  readonly rxPackets: ReceivedPacket[] = [];
  /** The received packets, with those that RSC merged split back into segments. */
  readonly delivered: DeliveredFrame[] = [];
  readonly calls: CallRecord[] = [];
  readonly subscriptions = new Set<SubscriptionRecord>();
  /** The call site of each unreleased `burst.retain()`, except for the script's calls. */
  readonly retained = new Set<CallSite>();
  /** The app's most recently ended subscription to packets or bursts. */
  lastEnded: EndedSubscription | undefined;
  lastThrown: SubscriptionRecord['thrown'];
  /** These two streams emit each packet when it first reaches the app, and each frame it sends. */
  readonly appReceived$ = new Subject<ReceivedPacket & { readonly data: Uint8Array }>();
  readonly appSent$ = new Subject<{ readonly hash: string; readonly data: Uint8Array }>();
  readonly appSubscribed$ = new Subject<void>();
  readonly appClosing$ = new Subject<CallSite>();
  /** The RX buffer of each forwarded packet that the device may still send without a copy. */
  readonly forwardedBuffers = new Map<SubmittedFrame, Uint8Array>();
  editedAfterForward = 0;
  /** The hashes of the junk frames that chaos has sent. `should` does not apply to them. */
  readonly junk = new Set<string>();
  /** True once chaos has started a flood. */
  isFlooded = false;
  /** Until this time, faults kept the app from finding a neighbour, so it may drop packets. */
  lookupsFailUntil = -1;

  /** The settings that the application asked for and the driver accepted. */
  settings: Settings = {};
  /** False if the device refused the admin command that tells it the MTU. */
  mtuAccepted = true;
  /** The lowest TX queue count so far. Frames for a removed queue were steered by flow hash. */
  minTxQueues = Infinity;
  rscWasEnabled = false;
  readonly #unsent = new Map<string, number>();

  /** Updates the expected settings. A feature reported as `degraded` is no longer expected. */
  noteEvent(event: NicEvent): void {
    if (event.type === 'admin' && event.command === 'setDriverParameter')
      this.mtuAccepted = event.status === 'passed';
    if (event.type !== 'degraded') return;
    const lost = event.feature === 'rss' ? ['rssKey', 'rssFields', 'rssTable'] : [event.feature];
    for (const name of lost) this.settings = { ...this.settings, [name]: undefined };
  }

  /** Records frames given to the driver. Pass `position` if they go out before earlier entries. */
  submit(entries: readonly SubmittedFrame[], position = this.submitted.length): void {
    this.submitted.splice(position, 0, ...entries);
    for (const { hash } of entries) this.#unsent.set(hash, (this.#unsent.get(hash) ?? 0) + 1);
  }

  noteLeft(frame: Uint8Array): void {
    const hash = contentHash(frame);
    this.left.push(hash);
    const unsent = this.#unsent.get(hash) ?? 0;
    if (unsent > 1) this.#unsent.set(hash, unsent - 1);
    else if (!this.#unsent.delete(hash)) this.#matchEditedForward(hash);
  }

  noteArrival(frame: Uint8Array): void {
    this.arrived.push({ hash: contentHash(frame), segment: segmentHashes(frame)[0] });
  }

  noteReceived(data: Uint8Array, queue: number, mss: number, hash: string): ReceivedPacket {
    const segments = segmentHashes(data, mss || undefined);
    const flow = flowHash(data);
    if (mss === 0 || segments.length === 0)
      this.delivered.push({ hash, queue, flow, segment: segments[0] });
    else for (const segment of segments) this.delivered.push({ hash, queue, flow, segment });
    const packet = { hash, queue, mss, reachedApp: false };
    this.rxPackets.push(packet);
    return packet;
  }

  /**
   * Matches an unknown frame on the wire to a packet that the caller edited after `forward`. Such a
   * packet leaves with its edits, which is not the driver's fault.
   */
  #matchEditedForward(hash: string): void {
    for (const [entry, rxBytes] of this.forwardedBuffers) {
      if (!this.#unsent.has(entry.hash)) this.forwardedBuffers.delete(entry);
      else if (contentHash(rxBytes) === hash) {
        this.forwardedBuffers.delete(entry);
        entry.hash = hash;
        this.editedAfterForward++;
        return;
      }
    }
  }
}
