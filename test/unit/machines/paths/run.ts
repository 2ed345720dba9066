// A real driver on a model, which follows a path one move at a time.
import { expect } from 'vitest';
import { createActor } from 'xstate';
import { GvnicError } from '../../../../src/util/errors.js';
import { bindActors } from '../../../../src/machines/bindings.js';
import { lifecycleMachine } from '../../../../src/machines/lifecycle.js';
import { createModel } from '../../../../src/entries/model.js';
import { Adapter } from '../../../../src/hw/control/adapter.js';
import { QueueSet } from '../../../../src/streams/queue-set.js';
import { resolveOptions } from '../../../../src/nic/options.js';
import { send } from '../../../../src/streams/tx/send.js';
import { VirtualClock } from '../../../../src/devtools/testing/time/virtual-clock.js';
import { frames } from '../../../support/frames.js';
import { activeNodes, nameOf } from './chart.js';
import { Gates, HeldTimers } from './gates.js';

export const limits = { retries: 1, adminTimeoutMs: 10, resetTimeoutMs: 50, txTimeoutMs: 5000 };
export const LATE_RESET_MS = 4 * limits.resetTimeoutMs;

export class Run {
  clock = new VirtualClock();
  gates = new Gates();
  timers = new HeldTimers(this.clock);
  /** The states and transitions that XState reported. */
  visited = new Set();
  /** Makes the host refuse the next allocation. */
  starved = false;

  #bus;
  #options;
  #earlierDriver;
  #removed = false;
  #sends: Promise<unknown>[] = [];
  #onMicrostep;

  constructor({ quirks, ...options }) {
    this.model = createModel({ clock: this.clock, queues: 1, wire: 'none', quirks });
    this.#bus = this.model.connect();
    this.#options = resolveOptions({ ...limits, ...options, clock: this.clock });
    const bus = {
      ...this.#bus,
      allocate: (pieces) => {
        if (!this.starved) return this.#bus.allocate(pieces);
        this.starved = false;
        throw new GvnicError('out-of-memory', 'The host has no memory.');
      },
      close: () => {
        this.#earlierDriver?.endSession();
        this.#earlierDriver?.freeMemoryIfSafe();
        this.#bus.close();
      },
    };
    this.queues = new QueueSet(this.clock);
    const adapter = this.#adapterOn(bus);
    this.nic = createActor(this.gates.fit(lifecycleMachine), {
      input: this.#options.lifecycle,
      clock: this.timers,
      inspect: (event) => this.#inspect(event),
    });
    bindActors(this.nic, { adapter, queues: this.queues, log() {} });
    this.timers.system = this.nic.system;
    this.nic.start();
  }

  child(id) {
    return this.nic.getSnapshot().children[id];
  }

  fault(type, parameters = {}) {
    this.#removed ||= type === 'remove';
    this.model.fault({ type, ...parameters });
  }

  send(count) {
    this.#sends.push(...frames(count).map((frame) => send(this.queues.sendTarget(), frame)));
    return this.clock.advance();
  }

  /** Another driver starts the device, and walks away. */
  async leaveLive() {
    const earlier = (this.#earlierDriver = this.#adapterOn(this.#bus));
    earlier.probe();
    earlier.startSession();
    const admin = earlier.session.admin.until(new AbortController().signal);
    await this.clock.until(earlier.session.verifyDriver(admin));
  }

  #adapterOn(bus) {
    const { clock, format } = this.#options;
    const timeoutMs = this.#options.lifecycle.adminTimeoutMs;
    return new Adapter(bus, { clock, format, timeoutMs, onCommand() {} });
  }

  /** Lets `actor` run by itself until it is done, on the gates and timers in `scope`. */
  async letRun(actor, scope) {
    for (let turn = 0; turn < 100 && actor.getSnapshot().status === 'active'; turn++) {
      if (this.gates.open(scope)) await this.clock.advance(1);
      else if (this.timers.pending.size > 0) await this.timers.fire(scope);
      else await this.clock.advance(1);
    }
  }

  /** Causes each step's event, and checks that `actor` goes where the plan says. */
  async follow(actor, steps) {
    for (const { type, how, cause, to, transition } of steps) {
      const taken = new Promise((resolve) => {
        this.#onMicrostep = (source, event, names) => {
          if (source === actor && event.type === type) resolve(names);
        };
      });
      await cause(this);
      const names = await this.clock.until(taken, 1000);
      await this.clock.advance();
      expect(actor.getSnapshot().value, `after ${how}`).toEqual(to);
      if (transition) expect(names).toContain(transition);
    }
  }

  /** Closes the driver from wherever the path left it, and checks that nothing is left behind. */
  async close() {
    this.fault('clear');
    await this.clock.advance(LATE_RESET_MS);
    if (this.nic.getSnapshot().status === 'active') this.nic.send({ type: 'close' });
    await this.letRun(this.nic, '');
    expect(this.nic.getSnapshot().value).toBe('closed');
    await this.clock.until(Promise.all(this.#sends));
    await this.clock.advance();
    expect(this.model.violations).toEqual([]);
    expect([this.timers.pending.size, this.clock.pending]).toEqual([0, 0]);
    // A device that is gone confirms no reset, so the driver must keep what it had lent.
    if (!this.#removed) expect(this.model.stats().dmaBytes).toBe(0);
  }

  #inspect({ type, actorRef, event, snapshot, _transitions: transitions }) {
    if (snapshot?.machine === undefined) return;
    for (const { id } of activeNodes(snapshot)) this.visited.add(id);
    if (type !== '@xstate.microstep') return;
    const names = transitions.map(nameOf);
    for (const name of names) this.visited.add(name);
    this.#onMicrostep?.(actorRef, event, names);
  }
}
