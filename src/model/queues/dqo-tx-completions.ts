import { dqo, dqoCompletionType, dqoTxCompletion } from '../../protocol/dqo.js';
import type { ArmedFaults } from '../faults.js';
import type { CompletionWriter } from './completion-writer.js';

const TYPE_SHIFT = dqoTxCompletion.fields.type.bitOffset;
const VALUE = dqoTxCompletion.fields.tag.offset;
const TAG_COUNT = dqo.alternateMissTagMask;

/** Writes a TX queue's completions: in order and at once, unless a fault says otherwise. */
export class TxCompletions {
  /** Indexed by completion tag: 1 while the tag's packet still awaits its last completion. */
  readonly busyTags = new Uint8Array(TAG_COUNT);

  readonly #writer: CompletionWriter;
  readonly #queueId: number;
  readonly #faults: ArmedFaults;
  readonly #alternateMissAllowed: boolean;
  readonly #schedule: (ms: number | undefined, task: () => void) => void;
  readonly #reordered: number[] = [];

  constructor(
    writer: CompletionWriter,
    queueId: number,
    faults: ArmedFaults,
    alternateMissAllowed: boolean,
    schedule: (ms: number | undefined, task: () => void) => void,
  ) {
    this.#writer = writer;
    this.#queueId = queueId;
    this.#faults = faults;
    this.#alternateMissAllowed = alternateMissAllowed;
    this.#schedule = schedule;
  }

  descriptorsFetched(head: number): void {
    this.#write(this.#writer.claim(), dqoCompletionType.descriptor, head);
  }

  packetSent(tag: number): void {
    if (this.#faults.armed) this.#completeWithFaults(tag);
    else this.#write(this.#writer.claim(), dqoCompletionType.packet, tag);
  }

  commit(): void {
    while (this.#reordered.length > 0)
      this.#completeTag(dqoCompletionType.packet, this.#reordered.pop()!);
    this.#writer.commit();
  }

  #completeWithFaults(tag: number): void {
    const { packet, miss, reinjection } = dqoCompletionType;
    const faults = this.#faults;
    const missed = faults.tryFire('miss');
    const delayed = missed ?? faults.tryFire('hold-tx-completion');
    this.busyTags[tag] = 1;
    if (missed?.alternate && this.#alternateMissAllowed) {
      this.#write(this.#writer.claim(), packet, tag | dqo.alternateMissTagMask);
    } else if (missed) {
      this.#write(this.#writer.claim(), miss, tag);
    }

    if (delayed?.ms === 0) {
      this.#completeTag(missed ? reinjection : packet, tag);
    } else if (delayed) {
      // With no re-injection ever coming, the device forgets the packet and its tag.
      if (missed && missed.ms === undefined) this.busyTags[tag] = 0;
      this.#schedule(delayed.ms, () => {
        this.#completeTag(missed ? reinjection : packet, tag);
        this.commit();
      });
    } else if (faults.tryFire('reorder-tx')) {
      this.#reordered.push(tag);
    } else {
      this.#completeTag(packet, tag);
      if (faults.tryFire('duplicate-tx-completion'))
        this.#write(this.#writer.claimInjected(), packet, tag);
    }
    if (faults.tryFire('invalid-tx-completion'))
      this.#write(this.#writer.claimInjected(), packet, TAG_COUNT - 1);
  }

  #completeTag(type: number, tag: number): void {
    this.busyTags[tag] = 0;
    this.#write(this.#writer.claim(), type, tag);
  }

  #write(at: number, type: number, value: number): void {
    const { view } = this.#writer.ring;
    view.setUint16(at, this.#queueId | (type << TYPE_SHIFT) | this.#writer.staleGeneration, true);
    view.setUint16(at + VALUE, value, true);
  }
}
