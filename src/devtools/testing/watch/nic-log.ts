// `watch` writes down, outside the driver, what went into it and what came out. Start here, with the
// records. nic.ts wraps a NIC so that its calls and subscriptions make them.
import { Subject } from 'rxjs';
import type { Settings } from '../../../hw/control/settings.js';
import type { NicEvent } from '../../../nic/events.js';
import type { SendResult } from '../../../streams/tx/send.js';
import type { SendSummary } from '../../../streams/tx/send-all.js';
import type { CallSite } from '../call-site.js';
import { fingerprint, segmentPrints } from './hashes.js';

/** The app gets a NIC of its own, so that nothing the script does is taken for the app's doing. */
export type Party = 'app' | 'script' | 'kit';

/** A frame by its contents. */
export interface Print {
  print: string;
  /** For TCP data: what it is known by once RSC has merged it. */
  readonly segment?: string | undefined;
}

/** A frame that should leave on the wire. */
export interface Submission extends Print {
  /** The `sendAll` that took it, since each waits its turn apart. */
  readonly stream?: number | undefined;
  /** The TX queue, if the caller chose one. */
  readonly queue?: number | undefined;
  readonly flow: number;
  /** For a frame given to `send`. */
  result?: SendResult;
}

export interface Delivery extends Print {
  readonly queue: number;
}

/** A packet, or one frame of a burst, as its first subscriber got it. */
export interface Receipt {
  readonly print: string;
  readonly queue: number;
  readonly mss: number;
  reachedApp: boolean;
}

export interface Call {
  readonly name: string;
  by?: Party;
  site?: CallSite;
  settled: boolean;
  /** For `sendAll`: the frames that it pulled, and where it says that they went. */
  taken?: number;
  summary?: SendSummary;
}

export interface SubscriptionRecord {
  readonly by: Party;
  /** Such as `nic.rx[1].bursts$`. */
  readonly stream: string;
  readonly site: CallSite;
  /** For packets and bursts. With no `queue`, it has all of them. */
  readonly receives?: { readonly kind: 'packets' | 'bursts'; readonly queue?: number } | undefined;
  /** The last error that went down its operators. */
  thrown?: { readonly error: unknown };
}

/** A subscription that ended before its NIC did. */
export interface Ending extends SubscriptionRecord {
  readonly at: number;
  readonly state: string;
}

export class Ledger {
  readonly submitted: Submission[] = [];
  readonly left: string[] = [];
  readonly arrived: Print[] = [];
  readonly receipts: Receipt[] = [];
  /** The same packets, with those that RSC merged taken apart. */
  readonly delivered: Delivery[] = [];
  readonly calls: Call[] = [];
  readonly subscriptions = new Set<SubscriptionRecord>();
  readonly retained = new Set<CallSite>();
  /** Of the app's subscriptions to packets or bursts. */
  lastEnding: Ending | undefined;
  lastThrown: SubscriptionRecord['thrown'];
  /** The bytes of each packet as it first reaches the app, and of each frame that the app sends. */
  readonly appReceived$ = new Subject<Receipt & { readonly data: Uint8Array }>();
  readonly appSent$ = new Subject<{ readonly print: string; readonly data: Uint8Array }>();
  readonly appSubscribed$ = new Subject<void>();
  readonly appClosing$ = new Subject<CallSite>();
  /** Forwarded packets that may still be sent from where they lie, by that place. */
  readonly lent = new Map<Submission, Uint8Array>();
  editedAfterForward = 0;

  /** The settings that were asked for and granted. */
  settings: Settings = {};
  /** A device need not take the MTU. */
  mtuAnnounced = true;
  /** Queues from this one up have been gone at some time, when their frames went by flow. */
  fewestQueues = Infinity;
  mayMerge = false;
  readonly #unsent = new Map<string, number>();

  /** What the NIC has said that it goes without is no longer owed. */
  note(event: NicEvent): void {
    if (event.type === 'admin' && event.command === 'setDriverParameter')
      this.mtuAnnounced = event.status === 'passed';
    if (event.type !== 'degraded') return;
    const lost = event.feature === 'rss' ? ['rssKey', 'rssTable'] : [event.feature];
    this.settings = {
      ...this.settings,
      ...Object.fromEntries(lost.map((name) => [name, undefined])),
    };
  }

  /** At the end of the list, unless they go out ahead of others that are in it. */
  submit(entries: readonly Submission[], place = this.submitted.length): void {
    this.submitted.splice(place, 0, ...entries);
    for (const { print } of entries) this.#unsent.set(print, (this.#unsent.get(print) ?? 0) + 1);
  }

  noteLeft(frame: Uint8Array): void {
    const print = fingerprint(frame);
    this.left.push(print);
    const unsent = this.#unsent.get(print) ?? 0;
    if (unsent > 1) this.#unsent.set(print, unsent - 1);
    else if (!this.#unsent.delete(print)) this.#findEdited(print);
  }

  noteArrival(frame: Uint8Array): void {
    this.arrived.push({ print: fingerprint(frame), segment: segmentPrints(frame)[0] });
  }

  noteReceipt(data: Uint8Array, queue: number, mss: number, print: string): Receipt {
    const segments = segmentPrints(data, mss || undefined);
    if (mss === 0 || segments.length === 0)
      this.delivered.push({ print, queue, segment: segments[0] });
    else for (const segment of segments) this.delivered.push({ print, queue, segment });
    const receipt = { print, queue, mss, reachedApp: false };
    this.receipts.push(receipt);
    return receipt;
  }

  /** A packet that is edited after `forward` leaves as it is by then, and that is not the driver's doing. */
  #findEdited(print: string): void {
    for (const [entry, place] of this.lent) {
      if (!this.#unsent.has(entry.print)) this.lent.delete(entry);
      else if (fingerprint(place) === print) {
        this.lent.delete(entry);
        entry.print = print;
        this.editedAfterForward++;
        return;
      }
    }
  }
}
