import { dqo, dqoCompletionType, dqoTxCompletion } from '../../protocol/dqo.js';
import type { Faults } from '../faults.js';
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
  readonly #faults: Faults;
  readonly #alternateMissAllowed: boolean;
  readonly #later: (ms: number | undefined, task: () => void) => void;
  readonly #reordered: number[] = [];

  constructor(
    writer: CompletionWriter,
    queueId: number,
    faults: Faults,
    alternateMissAllowed: boolean,
    later: (ms: number | undefined, task: () => void) => void,
  ) {
    this.#writer = writer;
    this.#queueId = queueId;
    this.#faults = faults;
    this.#alternateMissAllowed = alternateMissAllowed;
    this.#later = later;
  }

  descriptorsFetched(head: number): void {
    this.#write(this.#writer.claim(), dqoCompletionType.descriptor, head);
  }

  packetSent(tag: number): void {
    if (this.#faults.armed) this.#packetSentBadly(tag);
    else this.#write(this.#writer.claim(), dqoCompletionType.packet, tag);
  }

  commit(): void {
    while (this.#reordered.length > 0) this.#end(dqoCompletionType.packet, this.#reordered.pop()!);
    this.#writer.commit();
  }

  #packetSentBadly(tag: number): void {
    const { packet, miss, reinjection } = dqoCompletionType;
    const faults = this.#faults;
    const missed = faults.strike('miss');
    const delayed = missed ?? faults.strike('hold-tx-completion');
    this.busyTags[tag] = 1;
    if (missed?.alternate && this.#alternateMissAllowed) {
      this.#write(this.#writer.claim(), packet, tag | dqo.alternateMissTagMask);
    } else if (missed) {
      this.#write(this.#writer.claim(), miss, tag);
    }

    if (delayed?.ms === 0) {
      this.#end(missed ? reinjection : packet, tag);
    } else if (delayed) {
      // With no re-injection ever coming, the device forgets the packet and its tag.
      if (missed && missed.ms === undefined) this.busyTags[tag] = 0;
      this.#later(delayed.ms, () => {
        this.#end(missed ? reinjection : packet, tag);
        this.commit();
      });
    } else if (faults.strike('reorder-tx')) {
      this.#reordered.push(tag);
    } else {
      this.#end(packet, tag);
      if (faults.strike('duplicate-tx-completion'))
        this.#write(this.#writer.claimUnowed(), packet, tag);
    }
    if (faults.strike('invalid-tx-completion'))
      this.#write(this.#writer.claimUnowed(), packet, TAG_COUNT - 1);
  }

  #end(type: number, tag: number): void {
    this.busyTags[tag] = 0;
    this.#write(this.#writer.claim(), type, tag);
  }

  #write(at: number, type: number, value: number): void {
    const { view } = this.#writer.ring;
    view.setUint16(at, this.#queueId | (type << TYPE_SHIFT) | this.#writer.stale, true);
    view.setUint16(at + VALUE, value, true);
  }
}
